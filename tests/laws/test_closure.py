import json
from dataclasses import asdict

import numpy as np
import pytest

import projmort as pm
from projmort.laws import Law

TOP, BEYOND = np.arange(80.0, 90.0), np.arange(90.0, 121.0)
MIXTURE = {"m0_1": 2e-5, "share_1": 0.99, "beta_1": 0.11, "m0_2": 1e-5, "share_2": 0.01, "beta_2": 0.08}


@pytest.mark.parametrize(
    "law",
    [
        Law("makeham", {"A": 8e-4, "B": 2e-5, "c": 1.1}),
        Law("gamma-gompertz", {"B": 1e-5, "c": 1.12, "variance": 0.15}),
        Law("gompertz-mixture", MIXTURE),
    ],
)
def test_a_path_on_the_laws_curve_stays_on_it_however_shifted(law):
    curves = np.column_stack([law.rates(range(80 - lag, 121 - lag)) for lag in (0, 3, 8)])
    closure = law.closure()
    assert closure.extend(TOP, curves[:10].copy(), BEYOND) == pytest.approx(curves[10:], rel=1e-9)
    assert type(closure)(**json.loads(json.dumps(asdict(closure)))) == closure


def test_a_gompertz_closure_scales_to_any_level():
    law = Law("gompertz", {"B": 2e-5, "c": 1.1})
    curves = np.outer(law.rates(range(80, 121)), [1e-3, 0.777, 1.0, 50.0])
    assert law.closure().extend(TOP, curves[:10].copy(), BEYOND) == pytest.approx(curves[10:])


def test_a_law_closes_a_table():
    law = Law("kannisto", {"B": 1e-5, "c": 1.12})
    closed = pm.LifeTable.from_rates(law.rates(range(90)), open_ended=False).close(law.closure(top_ages=5))
    assert closed.ex == pytest.approx(law.table().ex)
    assert closed.settings["closure"] == "kannisto law"


def test_a_law_closes_a_projection(deciles):
    data = deciles.select(groups=[2, 9], ages=range(60, 90))
    law = pm.laws.fit(data, "gompertz", group=2)
    future = pm.simulate(pm.fit(data, "m6"), horizon=3, paths=20, seed=1, closure=law.closure())
    steps = np.diff(future.log_rate(ages=range(89, 121)).paths())
    assert steps[..., 1:] == pytest.approx(np.log(law.params["c"]))
    assert steps[..., 0] == pytest.approx(np.log(law.params["c"]), abs=0.05)
    assert future.life_expectancy(ages=[65]).settings["closure"] == "gompertz law"
