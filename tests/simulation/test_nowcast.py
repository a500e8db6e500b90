import math
import pickle
from dataclasses import replace

import numpy as np
import pytest

import projmort as pm
from projmort.errors import DataError, SettingError
from tests import known
from tests.published import country, deciles

MODEL = pm.model("apc", cohort="none", random=["period"])
OPTIONS = {"horizon": 12, "paths": 2000, "seed": 1}


def world(seed=0, groups=2, excess=None, exposure=4e5):
    """Groups and their nation in 2000-2033. `excess` maps years to a rise in the log rates."""
    generator = np.random.default_rng(seed)
    rates = known.log_rates(generator, groups, 34, 8, group_sd=0.003)
    rates += np.array([(excess or {}).get(year, 0.0) for year in range(2000, 2034)])[:, None]
    data = known.container(known.deaths(generator, exposure * np.exp(rates)), exposure)
    return data, data.total(), rates


def until(data, last, first=2000):
    return data.select(years=range(first, last + 1))


def levels(projection, years):
    """The log rate averaged over groups and ages, with axes (path, year)."""
    return projection.log_rate(years=years).paths().mean(axis=(1, 3))


@pytest.fixture(scope="module")
def plain():
    data, nation, _ = world()
    return pm.fit(until(data, 2024, 2010), MODEL), nation


def test_a_random_walk_is_updated_as_its_closed_form_says():
    data, nation, rates = world(groups=1, exposure=1e8)
    fit = pm.fit(until(data, 2019), pm.model("apc", cohort="none"))
    projection = pm.simulate(
        fit, **OPTIONS, reference=until(nation, 2024), nowcast=True, changing_drift=False
    )
    level = rates.mean(axis=(0, 2))
    found = levels(projection, [2024, 2031]).mean(axis=0)
    assert found[0] == pytest.approx(level[24], abs=0.004)
    # With a flat prior, the drift's posterior mean is the mean of all the steps seen.
    assert (found[1] - found[0]) / 7 == pytest.approx((level[24] - level[0]) / 24, abs=0.0012)


def test_the_later_years_are_sharper_and_their_intervals_hold():
    held, widths = [], []
    for seed in range(12):
        data, nation, rates = world(seed)
        fit = pm.fit(until(data, 2024, 2010), MODEL)
        both = [
            pm.simulate(
                fit, horizon=3, paths=500, seed=seed, reference=until(nation, 2024 + 3 * now), nowcast=now
            )
            for now in (False, True)
        ]
        before, after = (
            np.quantile(each.log_rate(ages=[64]).paths(), [0.05, 0.95], axis=0)[..., 0] for each in both
        )
        held.append((after[0] < rates[:, 25:28, 4]) & (rates[:, 25:28, 4] < after[1]))
        widths.append(np.diff(after, axis=0) / np.diff(before, axis=0))
    assert np.mean(held) > 0.85
    assert 0.1 < np.mean(widths) < 0.55


def test_a_path_is_the_same_whatever_is_asked_and_after_saving(plain, tmp_path):
    fit, nation = plain
    options = {
        "seed": 1,
        "reference": until(nation, 2027),
        "nowcast": True,
        "shock_years": [2026],
        "shock_half_life": 1,
    }
    long, short = (
        pm.simulate(fit, horizon=20, paths=2100, **options),
        pm.simulate(fit, horizon=1, paths=7, **options),
    )
    pm.save(long, tmp_path / "saved")
    wanted = long.log_rate(years=[2025]).paths()
    np.testing.assert_allclose(short.log_rate().paths(), wanted[:7], rtol=1e-10)
    for copy in (pm.load(tmp_path / "saved"), pickle.loads(pickle.dumps(long))):
        np.testing.assert_allclose(copy.log_rate(years=[2025]).paths(), wanted, rtol=1e-12)
    assert (long.settings["nowcast"], long.settings["shock_years"]) == (True, "2026")


@pytest.mark.parametrize("half_life", [0, 2, math.inf])
@pytest.mark.parametrize(("last", "nowcast"), [(2024, True), (2025, True), (2026, False), (2029, False)])
def test_a_shock_shows_in_its_years_and_then_fades_as_chosen(last, nowcast, half_life):
    """Wherever it lies: in the reference, partly or last in the groups' own years, or among them."""
    kept = 0.5 ** (1 / half_life) if half_life else 0.0
    excess = {2025: 0.2, **{2026 + later: 0.15 * kept**later for later in range(8)}}
    years, options = range(2025, 2034), {**OPTIONS, "shock_years": [2025, 2026], "shock_half_life": half_life}

    def projected(**world_options):
        data, nation, rates = world(**world_options)
        reference = until(nation, 2028 if nowcast else min(last, 2024))
        projection = pm.simulate(
            pm.fit(until(data, last, 2010), MODEL), reference=reference, nowcast=nowcast, **options
        )
        return levels(projection, years), rates.mean(axis=(0, 2))[25:]

    (shocked, truth), (calm, _) = projected(excess=excess), projected()
    np.testing.assert_allclose(shocked.mean(axis=0)[:2], truth[:2], atol=0.008)
    np.testing.assert_allclose((shocked - calm).mean(axis=0), [excess[year] for year in years], atol=0.012)
    np.testing.assert_allclose(shocked[:, -1].std(), calm[:, -1].std(), rtol=0.1)


def test_a_shock_in_the_references_past_leaves_the_volatility_alone():
    spreads = []
    for excess, marked in (({}, None), ({2005: 0.3}, [2005]), ({2005: 0.3}, None)):
        data, nation, _ = world(excess=excess)
        fit = pm.fit(until(data, 2024, 2010), MODEL)
        spreads.append(
            levels(
                pm.simulate(fit, **OPTIONS, reference=until(nation, 2024), shock_years=marked), [2026]
            ).std()
        )
    assert spreads[1] == pytest.approx(spreads[0], rel=0.1)
    assert spreads[2] > 1.5 * spreads[0]


def test_unused_years_and_an_unmarked_shock_are_pointed_out_and_the_advice_works(recwarn):
    data, nation, _ = world(excess={2025: 0.2})
    fit, options = (
        pm.fit(until(data, 2024, 2010), MODEL),
        {"horizon": 3, "paths": 20, "reference": until(nation, 2025)},
    )
    for expected in ("years 2025, after those of the fit, are not used", "reference's mortality in 2025"):
        pm.simulate(fit, **options)
        (warning,) = (recwarn.pop().message for _ in range(len(recwarn)))
        assert expected in str(warning)
        advice = warning.args[0].parts[1]
        options[advice.name] = advice.value
    pm.simulate(fit, **options)
    assert not recwarn


def test_each_sex_follows_its_own_later_years():
    both = pm.datasets.synthetic_deciles("both").select(ages=range(70, 82))
    nation = both.total()
    rise = np.where((np.array(nation.groups) == "male")[:, None] & (nation.years == 2019), 1.2, 1.0)
    fit = pm.fit(both.select(groups=[2, 9], years=range(2001, 2019)), MODEL)
    options = {"horizon": 1, "paths": 200, "seed": 1, "nowcast": True, "shock_years": [2019]}
    calm, shocked = (
        pm.simulate(fit, reference=replace(nation, deaths=nation.deaths * factor), **options)
        .log_rate()
        .mean()
        for factor in (1.0, rise[..., None])
    )
    moved = (shocked - calm).groupby("group").mean()
    np.testing.assert_allclose(
        moved, [np.log(1.2) * label.startswith("male") for label in moved.index], atol=0.003
    )
    with pytest.raises(DataError, match="sex='both'"):
        pm.simulate(fit, reference=nation.select(sex="male"), **options)


@pytest.mark.parametrize("model", ["lee-carter", "improvement", "apci", pm.model("cbd", link="logit")])
def test_any_model_follows_the_later_years(model):
    data, nation, rates = world(3)
    projection = pm.simulate(
        pm.fit(until(data, 2024, 2010), model), **OPTIONS, reference=until(nation, 2027), nowcast=True
    )
    np.testing.assert_allclose(
        levels(projection, range(2025, 2028)).mean(axis=0), rates.mean(axis=(0, 2))[25:28], atol=0.012
    )


def test_bad_settings(plain):
    fit, nation = plain
    for options, message in [
        ({"nowcast": True}, "reference="),
        ({"nowcast": True, "reference": until(nation, 2024)}, "needs 2024"),
        ({"nowcast": True, "reference": until(nation, 2030, 2026)}, "needs 2024"),
        ({"shock_half_life": 2}, "shock_years="),
        ({"shock_years": [2020], "shock_half_life": -1}, "positive"),
        ({"shock_years": 2020}, "iterable"),
        ({"shock_years": range(2010, 2025)}, "no year"),
        (
            {"shock_years": [2020], "uncertainty": pm.bootstrap(fit, refits=2, seed=1)},
            "uncertainty='semiparametric'",
        ),
    ]:
        with pytest.raises((SettingError, DataError), match=message):
            pm.simulate(fit, horizon=2, paths=10, **options)
    with pytest.warns(pm.ProjectionWarning, match="2202 are in neither"):
        pm.simulate(fit, horizon=2, paths=10, shock_years=[2202])


def test_englands_deciles_rise_with_the_uk_in_2020_and_return_to_their_trend(real_data):
    fit, nation = pm.fit(deciles(real_data).select(ages=range(60, 90))), country(real_data, "UK-2025")
    options = {"horizon": 16, "paths": 500, "seed": 1}
    shocked = pm.simulate(fit, reference=nation, nowcast=True, shock_years=[2020, 2021, 2022], **options)
    without = pm.simulate(fit, reference=until(nation, 2019, 1950), **options)
    rise = np.diff(np.log(nation.select(ages=range(60, 90), years=[2019, 2020]).rates), axis=1).mean()
    assert np.diff(levels(shocked, [2019, 2020]).mean(axis=0)) == pytest.approx(rise, abs=0.01)
    np.testing.assert_allclose(
        *(each.life_expectancy(ages=[65], years=[2035]).mean() for each in (shocked, without)), atol=0.5
    )
