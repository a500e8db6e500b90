import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import projmort as pm
from projmort import inequality
from projmort.errors import SettingError
from projmort.inequality import projected

LOW, HIGH = "1 most deprived", "10 least deprived"
YEARS = [2019, 2030]


def outcomes(source, data):
    plain = source.life_expectancy(ages=[65], years=YEARS)
    return {
        "rate": projected.standardised_rate(source, ages=range(65, 91), years=YEARS),
        "lost": projected.years_of_life_lost(source, ages=range(60, 75), years=YEARS),
        "excess": projected.attributable_deaths(
            source, reference=HIGH, population=data, ages=range(60, 91), years=YEARS
        ),
        "disparity": projected.life_disparity(source, ages=[65], years=YEARS),
        "mode": projected.modal_age(source, years=YEARS),
        "parts": projected.decompose(source, HIGH, LOW, age=65, years=YEARS),
        "ratio": projected.relative_index(plain, order=source.groups),
    }


def stationary(source, like, path):
    """The deaths and years lived, to 90+, of one path's life tables for 2030."""
    rates = np.exp(source.log_rate(ages=range(60, 121), years=[2030]).paths()[path])
    alive = 1e7 * np.exp(rates - rates.cumsum(axis=-1))
    deaths = -np.diff(alive, append=0)
    return replace(
        like.select(ages=range(60, 91), groups=source.groups),
        years=[2030],
        deaths=np.add.reduceat(deaths, range(31), axis=-1),
        exposure=np.add.reduceat(deaths / rates, range(31), axis=-1),
    )


def test_a_path_has_the_observed_measures_of_its_life_table(projection, men):
    data = stationary(projection, men, 7)
    found = {name: each.paths()[7, :, 1, 0] for name, each in outcomes(projection, data).items()}
    for name, table, tolerance in (
        ("rate", inequality.standardised_rate(data, ages=range(65, 91)), 1e-9),
        ("lost", inequality.years_of_life_lost(data), 1e-9),
        ("excess", inequality.attributable_deaths(data, reference=HIGH), 1e-9),
        ("disparity", inequality.life_disparity(data, ages=[65]), 0.02),
        ("mode", inequality.modal_age(data), 0.002),
    ):
        np.testing.assert_allclose(found[name], table["estimate"], rtol=tolerance, err_msg=name)


def test_disparity_is_the_integral(projection):
    rates = np.exp(projection.log_rate(ages=range(65, 121), years=[2030]).paths()[3, 0, 0])
    steps = np.repeat(rates, 1_000) / 1_000
    hazard = steps.cumsum() - steps / 2
    found = projected.life_disparity(projection, ages=[65], years=[2030], open_age=None).paths()[3, 0, 0, 0]
    assert found == pytest.approx((hazard * np.exp(-hazard)).sum() / 1_000, rel=1e-5)


def test_parts_and_ratios_agree_with_life_expectancy(projection, men):
    found, e65 = outcomes(projection, men), projection.life_expectancy(ages=[65], years=YEARS)
    np.testing.assert_allclose(found["parts"].paths().sum(axis=-1), e65.gap(HIGH, LOW).paths()[..., 0])
    slope, start = np.polyfit([1 / 6, 1 / 2, 5 / 6], e65.paths()[:, :, 1, 0].T, 1)
    np.testing.assert_allclose(found["ratio"].paths()[:, 0, 1, 0], 1 + slope / start)


@pytest.mark.parametrize("kind", ["projection", "basis", "scenario"])
def test_any_source_gives_outcomes_that_pickle(projection, men, kind):
    source = projection.basis() if kind == "basis" else projection
    halved = inequality.scenario(source, reference=HIGH, by=2040, closed=0.5)
    made = outcomes(halved if kind == "scenario" else source, men)
    made |= {
        "gain": halved.years_gained(ages=[65]),
        "cost": halved.annuity_cost(ages=[65], years=[2020], interest=0.03),
    }
    for name, copy in pickle.loads(pickle.dumps(made)).items():
        assert np.isfinite(copy.paths()).all()
        # Paths that were drawn to another length may differ in their last bit.
        np.testing.assert_allclose(copy.paths(), made[name].paths(), rtol=0, atol=1e-11)


@pytest.mark.parametrize(("scale", "on"), [("difference", np.exp), ("ratio", np.asarray)])
def test_the_gap_halves_evenly_on_every_path(projection, scale, on):
    halved = inequality.scenario(projection, reference=HIGH, by=2039, closed=0.5, scale=scale)
    asked = {"ages": [60, 89, 105], "years": [2010, 2019, 2029, 2039, 2044]}
    before, after = (on(source.log_rate(**asked).paths()) for source in (projection, halved))
    left = np.array([1, 1, 0.75, 0.5, 0.5])[:, None]
    np.testing.assert_allclose(after - before[:, -1:], left * (before - before[:, -1:]), atol=1e-12)


def test_one_group_catches_up_and_the_others_stay(projection):
    caught = inequality.scenario(projection, groups=[LOW], reference="5", by=2035)
    asked = {"ages": [65], "years": [2035], "interest": 0.03}
    before = projection.annuity(**asked).paths()
    np.testing.assert_allclose(caught.annuity(**asked).paths(), before[:, [1, 1, 2]])
    np.testing.assert_allclose(
        caught.annuity_cost(relative=True, **asked).paths(), before[:, [1, 1, 2]] / before - 1, atol=1e-14
    )
    gap = projection.life_expectancy(ages=[65], years=[2040]).gap("5", LOW)
    gain = caught.select(groups=[LOW]).years_gained(ages=iter([65]), years=[2040])
    np.testing.assert_allclose(gain.paths(), gap.paths())
    book = pd.DataFrame({"group": [LOW], "age": [65], "amount": [1.0]})
    value = caught.portfolio(book, interest=0.03, year=2035).paths()
    np.testing.assert_allclose(np.ravel(value), before[:, 1, 0, 0])


def test_a_scenario_is_saved_and_can_be_built_on(projection, tmp_path):
    once = inequality.scenario(projection, reference=HIGH, by=2030, closed=0.5)
    pm.save(inequality.scenario(once, reference=HIGH, by=2030, closed=0.5), tmp_path / "twice.projmort")
    twice, direct = (
        pm.load(tmp_path / "twice.projmort"),
        inequality.scenario(projection, reference=HIGH, by=2030, closed=0.75),
    )
    np.testing.assert_allclose(
        *(each.life_expectancy(ages=[65], years=[2035]).paths() for each in (twice, direct))
    )
    assert repr(twice).count("50% of the gap") == 2


def test_each_sex_has_its_own_reference(both):
    tables = {
        label: pm.LifeTable.from_data(both.select(groups=[label]).select(sex=label.partition(":")[0])).close()
        for label in both.select(groups=[LOW, HIGH]).groups
    }
    basis = replace(pm.bases.from_table(tables, base_year=2019), _sex="both")
    e65 = basis.life_expectancy(ages=[65], years=[2030]).mean().to_numpy()
    for reference, places in ((HIGH, [1, 1, 3, 3]), (f"female: {HIGH}", [1] * 4)):
        caught = inequality.scenario(basis, reference=reference, by=2030)
        np.testing.assert_allclose(caught.life_expectancy(ages=[65], years=[2030]).mean(), e65[places])
    assert caught.select(sex="male").groups == (LOW, HIGH)
    found = outcomes(basis, both)
    np.testing.assert_allclose(found["parts"].paths()[0, :, 1].sum(axis=-1), e65[1::2] - e65[::2])
    np.testing.assert_array_equal(found["excess"].paths()[0, :, 1, 0] > 0, [True, False, True, False])
    alone = outcomes(basis.select(sex="male"), both.select(sex="male"))
    np.testing.assert_allclose(found["ratio"].paths()[:, 1:], alone["ratio"].paths())


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"by": 20}, "calendar year after 2019"),
        ({"closed": 50}, "0.5 for a half"),
        ({"closed": -0.5}, "scale='ratio'"),
        ({"groups": [HIGH]}, "No group would move"),
        ({"reference": "4"}, "No group '4'"),
    ],
)
def test_a_bad_scenario_is_refused(projection, options, words):
    with pytest.raises(SettingError, match=words):
        inequality.scenario(projection, **{"reference": HIGH, "by": 2040} | options)


def test_the_wrong_kind_of_source_is_pointed_to_the_right_place(projection, men):
    with pytest.raises(SettingError, match=r"inequality\.projected"):
        inequality.standardised_rate(projection)
    with pytest.raises(SettingError, match="observed deaths"):
        projected.standardised_rate(men)
    with pytest.raises(SettingError, match="No ages 0-59"):
        projected.standardised_rate(projection, ages=range(75))
