"""Hansen's Swedish and Danish results, as the exact recursion gives them."""

import numpy as np
import pytest

import projmort as pm
from tests import published


def both_sexes(folder, country):
    sexes = [published.country(folder, country, sex).select(ages=range(94)) for sex in ("female", "male")]
    return pm.frailty.fit(sexes, base_year=2011)


@pytest.fixture(scope="module")
def sweden(real_data):
    return both_sexes(real_data, "SWE")


def test_period_index(real_data, sweden):
    assert sweden.trend(since=1960).index[2011] == pytest.approx(0.31524, abs=1e-5)
    assert both_sexes(real_data, "DNK").trend(since=1960).index[2011] == pytest.approx(0.36505, abs=1e-5)


@pytest.mark.parametrize(
    ("rate", "female", "male"),
    [
        (-0.014091, [83.45, 85.94, 86.76, 89.54], [79.83, 82.58, 83.55, 87.01]),
        (-0.007742, [83.27, 84.60, 85.09, 87.00], [79.61, 80.99, 81.56, 83.80]),
        (-0.002582, [83.12, 83.40, 83.57, 84.30], [79.44, 79.61, 79.79, 80.62]),
    ],
)
def test_life_expectancy(sweden, rate, female, male):
    outcome = sweden.project(rate=rate, horizon=99).life_expectancy(
        ages=[0], years=[2015, 2049, 2061, 2110], to_age=94
    )
    assert outcome.groups == ("female", "male")
    assert outcome.paths()[0, :, :, 0] == pytest.approx(np.array([female, male]), abs=0.006)


@pytest.mark.parametrize(("target", "rate"), [(0.08, -0.014091), (0.15, -0.007742), (0.25, -0.002582)])
def test_targets_give_the_published_rates(sweden, target, rate):
    # The published index of 2011 is 0.322812, so each target is the same share of ours.
    ours = target * sweden.trend(since=1960).index[2011] / 0.322812
    assert sweden.project(target=ours, since=1960, horizon=99).settings["rate"] == pytest.approx(
        rate, abs=1e-6
    )
