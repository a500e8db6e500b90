"""Summaries that meet the paths a span at a time, against those of all the paths at once."""

from collections import Counter
from functools import partial

import joblib
import numpy as np
import pandas as pd
import pytest

import projmort as pm
from projmort.simulation import rates
from projmort.simulation.nowcast import Nowcast
from projmort.valuation import sampling, spans, values
from projmort.valuation.outcome import quantiles_together
from projmort.valuation.summaries import Quantiles

LEVELS = [0.995, 0, 0.05, 0.5, 1]


@pytest.fixture(scope="module")
def fit():
    return pm.fit(pm.datasets.synthetic_deciles().select(ages=range(80, 90), groups=["2", "9"]), "m1")


def streamed(table, asked):
    """The quantiles of a table with axes (year, age, path), in spans of 1,000 paths."""

    def evaluate(_, years, paths):
        asked.append(paths.stop - paths.start)
        return table[years, :, paths]

    pieces = [slice(first, first + 1000) for first in range(0, table.shape[-1], 1000)]
    quantity = values.Values(values.BySpan(evaluate, pieces), (1, *table.shape), keep=False)
    return values.summarise([quantity], partial(Quantiles, levels=LEVELS))[0][0]


@pytest.mark.parametrize("route", ["numpy", "numba"])
def test_one_pass_gives_exact_quantiles(route, monkeypatch):
    monkeypatch.setenv("PROJMORT_KERNEL", route)
    monkeypatch.setattr(sampling, "_LEAST_VALUES", 0)
    table, asked = np.random.default_rng(1).lognormal(size=(2, 10, 21_000)), []
    np.testing.assert_array_equal(streamed(table, asked), sampling.sample_quantiles(table, LEVELS))
    assert asked == [1000] * 21


def test_what_is_kept_grows_as_the_root_of_the_paths():
    random, summary = np.random.default_rng(1), Quantiles(400_000, [0.5])
    for _ in range(40):
        summary.add(random.normal(size=(2, 10_000)))
        assert sum(each.shape[1] for each in summary._windows[0]._kept) < 1.1 * summary.size < 4500


def test_ties_and_ordered_paths_are_exact_too():
    normal = np.random.default_rng(1).normal(size=6000)
    table = np.array([normal, np.sort(normal), -np.sort(normal), normal.round(), 0 * normal])[:, None]
    np.testing.assert_array_equal(streamed(table, []), sampling.sample_quantiles(table, LEVELS))


@pytest.mark.parametrize("kept", [0, 10**7])
def test_spans_change_no_summary(fit, kept, monkeypatch):
    projection = pm.simulate(fit, horizon=3, paths=6500, seed=1)

    def outcomes():
        lives = projection.life_expectancy(ages=[80, 85], years=[2018, 2021, 2022])
        return lives, lives.gap("9", "2").change(since=2021), lives.select(groups=["9"])

    whole, median = [each.paths() for each in outcomes()], projection.basis().to_frame()
    monkeypatch.setattr(spans, "_SPAN", 2000)
    for name, size in (("_KEPT_VALUES", kept), ("_PIECE_VALUES", 5000), ("_HELD_VALUES", 5000)):
        monkeypatch.setattr(values, name, size)
    for outcome, paths in zip(outcomes(), whole, strict=True):
        flat, close = paths.reshape(6500, -1), partial(np.testing.assert_allclose, rtol=1e-11, atol=1e-12)
        assert len(outcome._values.spans) == 3
        close(outcome.paths(), paths)
        close(outcome.quantiles(LEVELS), np.quantile(flat, LEVELS, axis=0).T)
        close(outcome.mean(), flat.mean(axis=0))
        close(outcome.std(), flat.std(axis=0))
        close(outcome.probability(above=1e-6), (flat > 1e-6).mean(axis=0))
    pd.testing.assert_frame_equal(projection.basis().to_frame(), median)


def test_outcomes_asked_together_draw_each_block_once(fit, monkeypatch):
    monkeypatch.setattr(spans, "_SPAN", 2000)
    projection, drawn, done = pm.simulate(fit, horizon=3, paths=6000, seed=1), Counter(), []
    indices = Nowcast.indices

    def counted(self, draws, group, paths):
        drawn[group, draws.block] += 1
        return indices(self, draws, group, paths)

    monkeypatch.setattr(Nowcast, "indices", counted)
    outcomes = [projection.annuity(ages=[80], interest=0.03), projection.log_rate()]
    found = quantiles_together(outcomes, [0.5], done.append)
    assert list(drawn.values()) == [1] * 6 and sorted(done) == [0, 1]
    pd.testing.assert_frame_equal(found[1], projection.log_rate().quantiles([0.5]), check_exact=True)


def test_a_dask_cluster_gives_the_same_bits(fit, monkeypatch):
    from distributed import Client, LocalCluster

    monkeypatch.setattr(spans, "_SPAN", 2000)

    def summaries():
        projection = pm.simulate(fit, horizon=3, paths=4000, seed=1)
        lives, members = (
            projection.life_expectancy(ages=[80]),
            pd.DataFrame({"group": "2", "age": [80], "amount": 1}),
        )
        book = projection.portfolio(members, interest=0.03)
        return lives.quantiles(), lives.gap("9", "2").std(), lives.paths(), book.paths()

    expected = summaries()
    options = {"n_workers": 1, "threads_per_worker": 2, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **options) as cluster, Client(cluster) as client:
        with joblib.parallel_config(backend="dask"):
            found = summaries()
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) >= 10
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_array_equal(one, other)


def test_paths_first_drawn_for_a_life_table_are_the_same(three_groups):
    fit = pm.fit(three_groups)
    one, other = (pm.simulate(fit, horizon=6, paths=40, seed=3) for _ in range(2))
    one.life_table(year=2025, age=60, group=5, basis="cohort")
    np.testing.assert_allclose(one.log_rate().paths(), other.log_rate().paths(), rtol=1e-13)


def test_the_groups_paths_do_not_push_out_what_they_share(monkeypatch):
    data = pm.datasets.synthetic_deciles().select(ages=range(70, 90))
    projection, made = pm.simulate(pm.fit(data, "m1"), horizon=30, paths=6000, seed=1), []
    shared = next(each for each in projection._simulated._kept.values() if isinstance(each, rates.Draws))
    monkeypatch.setattr(rates, "_KEPT_BYTES", 3 * shared.nbytes // rates.groups_at_once() + 1)
    start = rates.Draws.__init__
    monkeypatch.setattr(rates.Draws, "__init__", lambda *given: made.append(given[2]) or start(*given))
    projection.life_expectancy(ages=[70]).mean()
    assert sorted(made) == [1, 2]
