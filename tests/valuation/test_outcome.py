import numpy as np
import pandas as pd
import pytest
from scipy import stats

import projmort as pm
from projmort.errors import SettingError


def outcome_of(values, groups=None):
    """From an array with axes (group, year, age, path)."""
    return pm.Outcome(
        name="value",
        groups=tuple(groups or range(1, len(values) + 1)),
        years=2020 + np.arange(values.shape[1]),
        ages=65 + np.arange(values.shape[2]),
        path_count=values.shape[3],
        settings={},
        _evaluate=lambda group, years: values[group, years],
    )


@pytest.fixture(params=["kept", "in pieces"])
def values(request, monkeypatch):
    if request.param == "in pieces":
        monkeypatch.setattr("projmort.valuation.values._KEPT_VALUES", 0)
        monkeypatch.setattr("projmort.valuation.values._PIECE_VALUES", 250)
    return np.random.default_rng(0).normal(size=(4, 5, 2, 60))


def test_summaries_agree_with_numpy(values):
    outcome, flat, levels = outcome_of(values), values.reshape(-1, 60), [0.995, 0, 0.3, 1]
    np.testing.assert_allclose(outcome.quantiles(levels), np.quantile(flat, levels, axis=1).T)
    np.testing.assert_allclose(outcome.probability(above=0.2), (flat > 0.2).mean(axis=1))
    np.testing.assert_allclose(outcome.probability(above=-1, below=1), (abs(flat) < 1).mean(axis=1))
    np.testing.assert_allclose(
        outcome.change(since=2022).paths(), np.moveaxis(values - values[:, [2]], -1, 0)
    )


def test_monte_carlo_errors_match_theory_and_the_spread_over_seeds():
    levels = np.array([0.05, 0.5, 0.995])
    outcome = outcome_of(np.random.default_rng(1).normal(size=(1, 300, 1, 10_000)))
    errors = outcome.quantile_errors(levels).mean()
    theory = np.sqrt(levels * (1 - levels) / 10_000) / stats.norm.pdf(stats.norm.ppf(levels))
    np.testing.assert_allclose(errors, theory, rtol=0.04)
    np.testing.assert_allclose(errors, outcome.quantiles(levels).std(), rtol=0.12)


def test_too_few_paths_give_no_error_and_say_so(values):
    with pytest.warns(pm.ProjectionWarning, match=r"too few.*0\.995"):
        errors = outcome_of(values).quantile_errors([0.5, 0.995])
    assert (errors[0.5] > 0).all()
    assert errors[0.995].isna().all()


def test_the_slope_index_is_a_weighted_regression_on_rank(values):
    order, people = [3, 1, 4, 2], {1: 20, "2": 40, 3: 10, 4: 30}
    found = outcome_of(values).slope_index(order=order, shares=people).paths()
    rows = values[[2, 0, 3, 1]].reshape(4, -1)
    slope = np.polyfit([0.05, 0.2, 0.45, 0.8], rows, 1, w=np.sqrt([1, 2, 3, 4]))[0]
    np.testing.assert_allclose(np.moveaxis(found, 0, -1).ravel(), slope)
    backwards = outcome_of(values).slope_index(order=order[::-1], shares=pd.Series(people))
    np.testing.assert_allclose(backwards.paths(), -found)


def test_a_steady_gradient_over_deciles_spans_ten_steps():
    outcome = outcome_of(0.5 * np.arange(10.0).reshape(10, 1, 1, 1))
    assert outcome.slope_index(order=outcome.groups).mean().item() == pytest.approx(5.0)


def test_shares_from_data_are_its_last_exposures(projection, three_groups):
    outcome = projection.life_expectancy(ages=[65])
    people = three_groups.to_frame().query("year == 2019").groupby("group")["exposure"].sum()
    first, second = (
        outcome.slope_index(order=outcome.groups, shares=each) for each in (three_groups, people)
    )
    np.testing.assert_allclose(first.paths(), second.paths())
    assert "synthetic" in repr(first)


def test_widening_is_path_by_path_and_blind_to_direction(values):
    outcome, size = outcome_of(values), np.abs(values[0] - values[3])
    expected = (size > size[1]).mean(axis=-1).ravel()
    np.testing.assert_allclose(outcome.gap(1, 4).widening(since=2021), expected)
    np.testing.assert_allclose(outcome.gap(4, 1).widening(since=2021), expected)
    np.testing.assert_allclose(outcome.slope_index(order=[1, 4]).widening(since=2021), expected)


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda o: o.probability(), "above, below"),
        (lambda o: o.probability(above=np.nan), "a number"),
        (lambda o: o.probability(above=2, below=1), "No value"),
        (lambda o: o.slope_index(order=[1]), "at least two"),
        (lambda o: o.slope_index(order=[1, 2, 1]), "once"),
        (lambda o: o.slope_index(order={1, 2}), "list"),
        (lambda o: o.slope_index(order=[1, 2], shares=[1, 2]), "whose"),
        (lambda o: o.slope_index(order=[1, 2], shares={1: 1}), "no population"),
        (lambda o: o.slope_index(order=[1, 2], shares={1: 1, 2: 0}), "positive"),
        (lambda o: o.widening(), "Only a gap"),
        (lambda o: o.gap(1, 2).change().widening(), "Only a gap"),
        (lambda o: o.gap(1, 2).widening(since=2019), "Include it in years"),
    ],
)
def test_bad_questions_are_refused(ask, words):
    with pytest.raises(SettingError, match=words):
        ask(outcome_of(np.zeros((2, 2, 1, 3))))
