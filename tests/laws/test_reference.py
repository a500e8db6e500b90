"""Published fits, and optima found by other programs."""

import numpy as np
import pytest

import projmort as pm
from projmort.errors import ConvergenceWarning
from tests import published


@pytest.fixture(scope="module")
def belgium(real_data):
    return pm.read_life_table(real_data / "life-tables/Belgium_male_2018.txt")


@pytest.fixture(scope="module")
def sweden(real_data):
    return pm.read_life_table(real_data / "life-tables/SWE.bltper_1x1.txt", year=2007)


@pytest.mark.parametrize(
    ("method", "first", "params", "objective"),
    [
        ("frere", 41, (8.758055e-5, 1.936432e-5, 1.104954), np.inf),
        ("ballegeer", 40, (2.293627e-3, 3.607549e-6, 1.1271744), 1.4264503e-4),
        ("de-vylder", 40, (6.567248e-4, 1.016933e-5, 1.1136476), 341391.653),
    ],
)
def test_makeham(belgium, method, first, params, objective):
    law = pm.laws.fit(belgium, "makeham", method=method, ages=range(first, 92))
    assert law.params == pytest.approx(dict(zip("ABc", params, strict=True)), rel=1e-5)
    assert law.objective <= objective
    assert law.converged


def test_heligman_pollard(belgium):
    with pytest.warns(ConvergenceWarning, match="bound: F = 40"):
        law = pm.laws.fit(belgium, "heligman-pollard", ages=range(99))
    assert law.objective == pytest.approx(386851.18, abs=0.005)
    assert law.at_bounds == ("F",)
    assert np.isnan(law.standard_errors["F"])
    for part, params, objective in [
        ("child", [2.8174e-4, 0.0113514, 0.089080], 3314.380),
        ("hump", [5.744998e-4, 6.792896, 23.80155], 3486.693),
        ("adult", [1.462056e-5, 1.1105256], 379946.481),
    ]:
        assert list(law.stages[part].params.values()) == pytest.approx(params, rel=1e-4)
        assert law.stages[part].objective == pytest.approx(objective, abs=0.0005)
    with pytest.warns(ConvergenceWarning, match="F = 60"):
        wider = pm.laws.fit(belgium, "heligman-pollard", ages=range(99), bounds={"F": (10, 60)})
    assert wider.objective < law.objective


def test_mixtures(sweden):
    with pytest.warns(ConvergenceWarning, match="beta_1 = 0"):
        law = pm.laws.fit(sweden, "gompertz-mixture", subpopulations=5, ages=range(110))
    found = [law.stages[size].objective for size in range(1, 6)]
    assert np.all(np.array(found) <= np.array([37.776, 14.426, 5.392, 3.059, 2.092]) + 0.001)
    assert law.bic == pytest.approx(110 * np.log(law.objective / 110) + 14 * np.log(110))


def test_avraams_own_mixture(sweden):
    parts = [
        (1.6139, 0.00266, 0.67e-5),
        (0.108, 0.00057, 0.2685),
        (0.00052, 0.00460, 0.2558),
        (0.000013146, 0.99217, 0.1041),
    ]
    names = [f"{name}_{number}" for number in range(1, 5) for name in ("m0", "share", "beta")]
    law = pm.laws.Law("gompertz-mixture", dict(zip(names, np.ravel(parts), strict=True)))
    assert np.sum(np.log(law.rates(range(110)) / sweden.mx[:110]) ** 2) == pytest.approx(3.0959, abs=1e-4)


def test_brass_on_ireland(real_data):
    data = published.country(real_data, "IRL", "total")
    model = pm.laws.brass(data.select(years=range(1950, 2018)), ages=range(1, 101))
    assert model.params.mean().tolist() == pytest.approx([-0.0159, 1.0013], abs=0.0005)
