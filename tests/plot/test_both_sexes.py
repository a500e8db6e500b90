import matplotlib.pyplot as plt
import pytest

import projmort as pm


@pytest.fixture(scope="module")
def fit():
    data = pm.datasets.synthetic_deciles("both").select(ages=range(75, 90), groups=[2, 5, 9])
    yield pm.fit(data, "lee-carter")
    plt.close("all")


def test_a_plain_group_gives_the_residuals_of_each_sex(fit):
    titles = [ax.get_title("left") for ax in pm.plot.residual_map(fit, groups=[5])]
    assert titles == ["female: 5", "male: 5"]


def test_gaps_are_named_by_sex_and_the_title_says_what_is_compared(fit):
    gap = pm.simulate(fit, horizon=5, paths=50, seed=1).life_expectancy(ages=[75]).gap(9, 2)
    ax = pm.plot.fan(gap)
    assert {"female", "male"} <= {text.get_text() for text in ax.texts}
    assert ax.get_title("left").endswith("\n9 - 2")
    panels = pm.plot.fan_panels(gap)
    assert [one.get_title("left") for one in panels] == ["female", "male"]
    assert panels[0].figure.get_suptitle().endswith("\n9 - 2")


def test_a_plain_group_gives_the_improvements_of_each_sex(fit):
    legend = pm.plot.improvement_by_age(pm.improvement.from_rates(fit), groups=[5]).get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["female: 5", "male: 5"]
