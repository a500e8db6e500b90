"""The compiled kernel against NumPy, which shares none of its arithmetic."""

import os
import platform
import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import projmort as pm
from projmort.errors import SettingError
from projmort.valuation import kernel, sampling
from projmort.valuation.bilinear import Bilinear
from projmort.valuation.kernel.layout import Link

pytest.importorskip("numba")

DATA = pm.datasets.synthetic_deciles().select(ages=range(70, 90), groups=["2", "9"])
CURVE = {1: 0.01, 20: 0.04}
QUESTIONS = [
    ("log_rate", {"ages": [70, 71, 89, 90, 120]}),
    ("life_expectancy", {"ages": [70, 75, 89, 90, 120]}),
    ("life_expectancy", {"ages": [71, 72, 100], "basis": "cohort"}),
    ("life_expectancy", {"ages": [71, 80], "to_age": 85}),
    ("life_expectancy", {"ages": [95], "to_age": 121, "basis": "cohort"}),
    ("survival", {"ages": [70, 88], "to_age": 100}),
    ("survival", {"ages": [70, 88, 115], "duration": 10, "basis": "period"}),
    ("annuity", {"ages": [70, 71, 120], "interest": 0.03}),
    ("annuity", {"ages": [70], "interest": 0.03, "frequency": 12, "timing": "arrears", "basis": "period"}),
    ("annuity", {"ages": [70, 71, 117], "interest": CURVE, "deferred": 3, "guarantee": 5, "frequency": 4}),
    ("annuity", {"ages": [75, 85], "interest": 0.02, "term": 7, "escalation": 0.03}),
]


def banded():
    frame = DATA.to_frame()[["group", "year", "age", "deaths", "exposure"]]
    frame["age"] = [f"{age - age % 5}-{age - age % 5 + 4}" for age in frame["age"]]
    return pm.MortalityData.from_frame(frame.groupby(["group", "year", "age"]).sum().reset_index())


def answers(fit, route, monkeypatch, paths=23, **options):
    monkeypatch.setenv("PROJMORT_KERNEL", route)
    projection = pm.simulate(fit, horizon=4, paths=paths, seed=1, **options)
    assert projection._simulated.compiled == (route == "numba")
    years = [2018, 2020, 2021, 2023]
    found = [getattr(projection, name)(years=years, **asked).paths() for name, asked in QUESTIONS]
    members = pd.DataFrame({"group": ["2", "9", "9"], "age": [70, 75, 101], "amount": [1.0, 2.0, 3.0]})
    return [*found, projection.portfolio(members, interest=CURVE).paths()]


@pytest.mark.filterwarnings("ignore::projmort.errors.ProjectionWarning")
@pytest.mark.parametrize(
    ("model", "options"),
    [
        (None, {"paths": 437}),
        (None, {"closure": "kannisto", "jump_off": "observed"}),
        ("m1", {"closure": "hyperbolic", "uncertainty": "process"}),
        ("m1", {"paths": 1}),
        ("m6", {"shock_years": [2019], "shock_half_life": 2}),
        ("lee-carter", {}),
        ("renshaw-haberman", {}),
        ("cbd", {}),
        ("cbd", {"closure": "kannisto"}),
        ("improvement", {}),
        ("banded", {}),
    ],
)
def test_the_routes_agree(model, options, monkeypatch):
    fit = pm.fit(banded(), "m1") if model == "banded" else pm.fit(DATA, model)
    pairs = zip(*(answers(fit, route, monkeypatch, **options) for route in ("numba", "numpy")), strict=True)
    for compiled, plain in pairs:
        np.testing.assert_allclose(compiled, plain, rtol=1e-10, atol=1e-14)


@pytest.mark.parametrize("link", list(Link))
def test_the_polynomials_hold_over_the_whole_range(link):
    points = np.r_[np.linspace(-70, 210, 5001), np.nan][None]
    predictor, found = (
        Bilinear([(np.ones((1, 1)), points)], [], points.size, link),
        np.empty((1, *points.shape)),
    )
    predictor.fill(slice(0, 1), slice(0, 1), found, log=False, compiled=True)
    odds = np.exp(points.clip(-60, 20 if link == Link.LOG else 200))
    np.testing.assert_allclose(found[0], [odds, np.log1p(odds), odds / (1 + odds)][link], rtol=1e-13)
    with pytest.raises(IndexError):
        predictor.fill(slice(0, 1), slice(1, 2), found, log=False, compiled=True)


def test_extreme_rates_agree_too(monkeypatch):
    fit = pm.fit(replace(DATA, exposure=DATA.exposure / 40), "m1")
    for compiled, plain in zip(
        *(answers(fit, route, monkeypatch) for route in ("numba", "numpy")), strict=True
    ):
        np.testing.assert_allclose(compiled, plain, rtol=1e-10, atol=1e-14)


def test_threads_change_nothing(monkeypatch):
    monkeypatch.setenv("PROJMORT_KERNEL", "numba")
    fit, found = pm.fit(DATA, "m6"), []
    for threads in ("1", "7"):
        monkeypatch.setenv("PROJMORT_THREADS", threads)
        found.append(
            pm.simulate(fit, horizon=3, paths=4100, seed=1).annuity(ages=[70], interest=0.03).paths()
        )
    np.testing.assert_array_equal(*found)


@pytest.mark.parametrize("paths", [500, 4001])
def test_selection_is_a_sort_to_the_last_bit(paths, monkeypatch):
    monkeypatch.setenv("PROJMORT_KERNEL", "numba")
    monkeypatch.setattr(sampling, "_LEAST_VALUES", 0)
    random = np.random.default_rng(1)
    normal = random.normal(size=paths)
    rows = [
        normal,
        np.sort(normal),
        random.standard_cauchy(paths),
        normal.round(),
        np.exp(30 * normal),
        0 * normal,
    ]
    rows += [1 + 1e-16 * normal, 1e307 * normal, 1e-320 * normal]
    rows += [np.where(normal > cut, odd, normal) for odd in (np.nan, np.inf, -np.inf) for cut in (-9, 0, 2)]
    values, ranks = np.array(rows), np.array([paths - 1, 0, 1, 25, 25, paths // 2, paths - 30])
    np.testing.assert_array_equal(sampling.order_statistics(values, ranks), np.sort(values)[:, ranks])


def test_the_switches_refuse_nonsense(monkeypatch):
    fit = pm.fit(DATA, "m1")
    for name, value in (("PROJMORT_KERNEL", "fast"), ("PROJMORT_THREADS", "0")):
        with monkeypatch.context() as patch, pytest.raises(SettingError, match=name):
            patch.setenv(name, value)
            pm.simulate(fit, horizon=2, paths=10).life_expectancy(ages=[70]).mean()


def test_without_numba_a_large_job_takes_numpy(monkeypatch):
    monkeypatch.delenv("PROJMORT_KERNEL", raising=False)
    monkeypatch.setattr(kernel, "_missing", lambda: "No module named 'numba'")
    assert not kernel.pays_for(10**10)
    monkeypatch.setenv("PROJMORT_KERNEL", "numba")
    with pytest.raises(SettingError, match="No module named"):
        kernel.pays_for(1)


def test_a_small_job_loads_no_numba_and_a_large_one_needs_nowhere_to_write(monkeypatch):
    monkeypatch.delenv("PROJMORT_KERNEL", raising=False)
    code = """if True:
        import sys, numpy as np, projmort as pm
        data = pm.datasets.synthetic_deciles().select(ages=range(70, 90), groups=["2"])
        pm.simulate(pm.fit(data, "m1"), horizon=10, paths=2000).log_rate(ages=range(70, 99)).quantiles()
        assert "numba" not in sys.modules

        import tempfile
        def refuse(*_, **__):
            raise PermissionError("read-only")
        tempfile.TemporaryFile = refuse
        from projmort.valuation.kernel import selection
        assert selection._count.stats.cache_path is None
        assert selection.between(np.arange(5.0)[None], np.ones(1), np.full(1, 4.0))[2].tolist() == [[2, 3, np.inf]]
    """
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.skipif(platform.machine().lower() not in ("x86_64", "amd64"), reason="reads x86 instructions")
@pytest.mark.parametrize("processor", ["haswell", "znver4"])
def test_the_exponential_is_vectorised(processor, tmp_path):
    from llvmlite.binding import llvm_version_info

    if llvm_version_info < (16,):
        # It knows no later Zen.
        processor = processor.replace("znver4", "znver3")
    code = """
import numba
from projmort.valuation.kernel import compiling, life_table
loop = compiling.compiled(life_table._to_rates.py_func)
loop.compile((numba.int64, numba.float64[::1]))
print(*loop.inspect_asm().values())
"""
    # Compiled but never run, so the machine need not have that processor.
    target = {"NUMBA_CPU_NAME": processor, "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(tmp_path)}
    assembly = subprocess.check_output([sys.executable, "-c", code], env=os.environ | target, text=True)
    assert re.search(r"vpsllq\s+\$52, %[yz]mm", assembly)
