"""The tapered closure: its shape, its error, and what it learns from deaths above the fitted ages."""

from dataclasses import replace

import numpy as np
import pytest

import projmort as pm
from projmort.lifetable.closure import Tapered

TOP, BEYOND = np.arange(80.0, 90), np.arange(90.0, 121)


def closed(fit, **options):
    return pm.simulate(fit, **{"horizon": 30, "paths": 50, "seed": 1, "closure": "tapered", **options})


def logs(projection, ages, years=None):
    """With axes (path, group, year, age)."""
    return projection.log_rate(ages=ages, years=years).paths()


def population(excess=0.0, wave=0.0):
    """Exact deaths at ages 60-110 in a stationary population on the standard curve."""
    ages, years = np.arange(60, 111), np.arange(2000, 2020)
    born = years[:, None] - ages
    rates = np.exp(
        Tapered().standard_at(ages) + excess * np.clip(ages - 89, 0, 5) / 5 + wave * (born == 1935)
    )
    exposure = 1e6 * np.exp(rates / 2 - np.cumsum(rates, axis=1))
    return pm.MortalityData(
        deaths=(rates * exposure)[None],
        exposure=exposure[None],
        groups=("all",),
        years=years,
        ages=ages,
        widths=np.ones(len(ages)),
    )


@pytest.fixture(scope="module")
def fit():
    return pm.fit(pm.datasets.synthetic_deciles().select(ages=range(65, 90), groups=[2, 5, 9]), "apc")


@pytest.mark.parametrize("level", [-1.0, 0.0, 0.5])
def test_a_curve_of_the_family_is_continued_exactly(level):
    closure = Tapered()
    top, beyond = (
        np.exp(closure.standard_at(ages) + level * closure.share(ages, TOP)) for ages in (TOP, BEYOND)
    )
    assert closure.extend(TOP, top[:, None], BEYOND)[:, 0] == pytest.approx(beyond)
    assert (np.diff(beyond) > 0).all()


def test_groups_converge_in_order_and_improvements_taper(fit):
    median = np.median(logs(closed(fit, uncertainty="process"), range(92, 121)), axis=0)
    gaps = median[:-1] - median[1:]
    assert (gaps > 0).all() and (np.diff(gaps.mean(axis=1)) < 0).all()
    gains = (median[:, 0] - median[:, -1])[:, ::4]
    assert (gains > 0).all() and (np.diff(gains) < 0).all()


def test_a_cohort_effect_keeps_to_its_diagonal_and_fades():
    fit = pm.fit(population(wave=0.2).select(ages=range(60, 90)), "apc")
    # The cohort of 1935 is 90 in 2025.
    rates = np.median(logs(closed(fit, uncertainty="process"), range(90, 101), range(2024, 2037)), axis=0)[0]
    peaks = [rates[step + 1, step] - rates[[step, step + 2], step].mean() for step in range(11)]
    assert 0.1 < peaks[0] < 0.2 and 0 < peaks[-1] < 0.03 and (np.diff(peaks) < 0).all()


def test_a_cohort_keeps_to_its_diagonal_in_the_past_too():
    data = population(wave=0.2).select(ages=range(60, 82))
    # The cohort of 1935 is 82 in 2017.
    rates = logs(closed(pm.fit(data, "apc"), uncertainty="process"), range(82, 87), range(2012, 2026))[0, 0]
    assert (2012 + rates.argmax(axis=0)).tolist() == list(range(2017, 2022))


def test_any_piece_of_any_path_is_the_same_however_it_is_asked_for(fit):
    whole = logs(closed(fit), range(85, 121), range(2015, 2031))
    short = closed(fit, horizon=6, paths=7)
    assert logs(short, [89, 90, 104], [2019, 2020, 2025]) == pytest.approx(
        whole[:7][:, :, [4, 5, 10]][..., [4, 5, 19]]
    )
    assert logs(short.basis(path=3), [95], [2023])[0, :, 0, 0] == pytest.approx(whole[3, :, 8, 10])


def test_the_closures_error_is_in_the_intervals(fit):
    def spread(**options):
        return logs(closed(fit, paths=1000, horizon=20, **options), [120], [2039]).std(axis=0).mean()

    assert spread() == pytest.approx(0.08 * (1 - np.exp(-31 / 9)) * np.sqrt(2), rel=0.1)
    assert spread(uncertainty="dynamics") < 0.02


@pytest.mark.filterwarnings("ignore::projmort.ProjmortWarning")
def test_a_reference_lends_its_rates_above_the_fitted_ages():
    truth = population(excess=0.1)
    fit = pm.fit(truth.select(ages=range(60, 90), years=range(2010, 2020)), "apc")
    alone, informed = (
        logs(closed(fit, reference=each), range(95, 103), [2019])[0, 0, 0] - np.log(truth.rates[0, -1, 35:43])
        for each in (None, truth)
    )
    assert alone == pytest.approx(-0.1, abs=0.005) and informed == pytest.approx(0, abs=0.02)
    later = replace(
        truth, deaths=truth.deaths * np.where(truth.years > 2015, 2, 1)[:, None] ** (truth.ages > 89)
    )
    early = pm.fit(truth.select(ages=range(60, 90), years=range(2008, 2016)), "apc")
    one, other = (logs(closed(early, reference=each), [100], [2015]) for each in (truth, later))
    assert one == pytest.approx(other)


def test_bands_and_a_low_top_age_close_to_believable_rates(real_data):
    with pytest.warns(pm.DataWarning):
        data = pm.read(real_data / "groups/us-education.csv", sex="male")
    with pytest.warns(pm.ProjectionWarning, match="end at 74"):
        rates = np.exp(logs(closed(pm.fit(data, "m1")), [100], [2015]))
    assert rates.min() > 0.3 and rates.max() < 0.7
