import numpy as np
import pytest
from numpy.testing import assert_allclose

import projmort as pm
from projmort.bases import apci_parameters, cmi_style
from projmort.errors import DataError, SettingError

AGES, YEARS = np.arange(50, 96), np.arange(2000, 2020)
FALLS = 0.03 - 0.0004 * (AGES - 50)


def exact(excess=0.0):
    """Expected deaths from a model that no penalty objects to."""
    shock = excess * np.where(YEARS >= 2017, 0.5 ** (YEARS - 2017.0), 0)
    logs = -5.5 + 0.1 * (AGES - 50) - np.outer(YEARS - 2019, FALLS) + shock[:, None]
    lives = np.full((1, *logs.shape), 1e5)
    return pm.MortalityData(
        deaths=lives * np.exp(logs),
        exposure=lives,
        groups=("all",),
        years=YEARS,
        ages=AGES,
        widths=np.ones(46),
    )


def falls(basis, age, years):
    return -np.diff(basis.log_rate(ages=[age], years=years).paths().ravel())


def test_known_improvements_converge_along_the_cubic():
    basis = cmi_style(exact(), long_term_rate=0.01, initial_addition=0.005, convergence=10, taper=(80, 100))
    way = np.minimum(np.arange(1, 41) / 10, 1)
    left = 1 - 3 * way**2 + 2 * way**3
    assert_allclose(falls(basis, 60, range(2000, 2020)), FALLS[10], atol=1e-7)
    assert_allclose(falls(basis, 60, range(2019, 2060)), 0.01 + (FALLS[10] - 0.005) * left, atol=1e-7)
    assert_allclose(falls(basis, 90, range(2019, 2060)), 0.005 + (FALLS[40] - 0.0025) * left, atol=1e-7)
    assert_allclose(falls(basis, 110, range(2000, 2100)), 0, atol=1e-12)


def test_an_overlay_takes_up_a_fading_excess():
    options = {"long_term_rate": 0.01, "overlay": 2017}
    kept, underlying = (cmi_style(exact(0.2), keep_overlay=keep, **options) for keep in (True, False))
    logs = [
        each.log_rate(ages=[70], years=range(2016, 2023)).paths().ravel()
        for each in (kept, underlying, cmi_style(exact(), long_term_rate=0.01))
    ]
    assert_allclose(logs[1], logs[2], atol=1e-6)
    assert_allclose(logs[0] - logs[1], np.r_[0, 0.2 * 0.5 ** np.arange(6)], atol=1e-6)


@pytest.mark.filterwarnings("error")
def test_each_piece_of_advice_on_a_shock_ends_the_warning_and_the_first_two_keep_it_out():
    with pytest.warns(pm.ProjectionWarning, match="weights={2017: 0, 2018: 0, 2019: 0}.*overlay=2017"):
        cmi_style(exact(0.3), long_term_rate=0.01)
    clean = cmi_style(exact(), long_term_rate=0.01).q(age=70, year=2040)
    for advice in ({"weights": {2017: 0, 2018: 0, 2019: 0}}, {"overlay": 2017}):
        assert_allclose(
            cmi_style(exact(0.3), long_term_rate=0.01, **advice).q(age=70, year=2040), clean, 1e-5
        )
    assert cmi_style(exact(0.3), long_term_rate=0.01, weights={2017: 1}).q(age=70, year=2040) > 1.1 * clean


def test_each_sex_and_group_is_as_if_fitted_alone(gompertz, tmp_path):
    data = pm.datasets.synthetic_deciles("both").select(ages=range(55, 90), groups=[2, 9])
    tables = {"male": gompertz(1.2), "female": gompertz(0.8)}
    basis = cmi_style(
        data, long_term_rate={"male": 0.015, "female": 0.01}, initial_addition={9: 0.004}, base=tables
    )
    alone = cmi_style(
        data.select(sex="male", groups=[9]), long_term_rate=0.015, initial_addition=0.004, base=tables["male"]
    )
    pm.save(basis, tmp_path / "basis.projmort")
    loaded = pm.load(tmp_path / "basis.projmort")
    assert loaded.settings == basis.settings and basis.settings["long_term_rate"]["female: 2"] == 0.01
    chosen = loaded.select(sex="male", groups=[9])
    assert_allclose(chosen.to_frame()["q"], alone.to_frame()["q"])
    assert_allclose(apci_parameters(chosen)["value"], apci_parameters(alone)["value"])
    assert_allclose(alone.base_table().iloc[:, 0], tables["male"].qx[5:])


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"long_term_rate": 1.5}, SettingError, "long_term_rate=0.015"),
        ({"initial_addition": 0.5}, SettingError, "initial_addition=0.005"),
        ({"long_term_rate": None}, SettingError, "yearly rate"),
        ({"years": range(2015, 2020)}, DataError, "Too few years"),
        ({"weights": dict.fromkeys(range(2000, 2015), 0)}, DataError, "Too few years"),
        ({"ages": range(60, 65)}, DataError, "Too few ages"),
        ({"smoothing": 1e7}, SettingError, "logarithm"),
        ({"smoothing": {"period": 7}}, SettingError, "kappa"),
        ({"overlay": 2020}, SettingError, "overlay"),
        ({"taper": (110, 85)}, SettingError, "rising ages"),
        ({"cohort_convergence": -1}, SettingError, "cohort_convergence"),
        ({"base_year": 1990}, SettingError, "cover only 2000"),
    ],
)
def test_bad_input_is_named(options, error, words):
    with pytest.raises(error, match=words):
        cmi_style(exact(), **{"long_term_rate": 0.01, **options})
