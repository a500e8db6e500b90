import numpy as np
import pytest
from matplotlib import pyplot

import projmort as pm
from projmort import inequality
from projmort.errors import SettingError

LOW, HIGH = "1 most deprived", "10 least deprived"


@pytest.fixture(autouse=True)
def closed():
    yield
    pyplot.close("all")


def test_the_gradients_line_rises_by_the_slope_index(both):
    table = inequality.life_expectancy(both, ages=[0, 65], rolling=18)
    ax = pm.plot.gradient(table, order=both.groups, age=65)
    rises = [np.diff(line.get_ydata()).item() for line in ax.lines if len(line.get_ydata()) == 2]
    index = inequality.slope_index(table, order=both.groups).xs(("2002-2019", 65), level=["period", "age"])
    assert rises == pytest.approx(index["estimate"].tolist())
    assert ax.get_title("left") == "Life expectancy at age 65, 2002-2019"


def test_observed_points_run_into_the_fan(men, projection):
    table = inequality.life_expectancy(men, ages=[65], rolling=3)
    outcome = projection.life_expectancy(ages=[65])
    points, median = pm.plot.observed_trend(table, outcome, groups=["5"]).lines
    np.testing.assert_array_equal(points.get_xdata(), np.arange(2002, 2019))
    np.testing.assert_allclose(points.get_ydata(), table.loc["5", "estimate"])
    np.testing.assert_allclose(median.get_ydata(), outcome.quantiles([0.5]).loc["5", 0.5])


def test_the_fan_must_be_of_the_same_measure(men, projection):
    order, table = projection.groups, inequality.life_expectancy(men, ages=[65], rolling=3)
    e65, index = projection.life_expectancy(ages=[65]), inequality.slope_index(table, order=order)
    assert len(pm.plot.observed_trend(index, e65.slope_index(order=order)).lines) == 2
    rates = inequality.standardised_rate(men, ages=range(75), rolling=3)
    for observed, outcome, words in (
        (index, e65, "their measure"),
        (index, e65.slope_index(order=order[::-1]), "their order"),
        (table, projection.life_expectancy(ages=[65], basis="cohort"), "their basis"),
        (table, projection.life_expectancy(ages=[70]), "no age 65"),
        (table, e65, "no one series for '2'"),
        (rates, inequality.projected.standardised_rate(projection, ages=range(60, 75)), "their span"),
    ):
        with pytest.raises(SettingError, match=words):
            pm.plot.observed_trend(observed, outcome)


def test_the_bars_add_up_to_the_gap(both):
    parts = inequality.decompose(both, HIGH, LOW)
    heights = [sum(bar.get_height() for bar in ax.patches) for ax in pm.plot.decomposition(parts)]
    assert heights == pytest.approx(parts.groupby("sex")["contribution"].sum().tolist())
