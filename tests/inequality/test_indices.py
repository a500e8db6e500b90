from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import projmort as pm
from projmort import inequality
from projmort.errors import DataError, SettingError

LOW, HIGH = "1 most deprived", "10 least deprived"


@pytest.fixture(scope="module")
def table(men):
    return inequality.life_expectancy(men, years=[2019])


def test_the_line_is_that_of_weighted_least_squares(men, table):
    shares = np.arange(1, 11) / 55
    fit = sm.WLS(table["estimate"].to_numpy(), sm.add_constant(np.cumsum(shares) - shares / 2), shares).fit()
    options = {"order": men.groups, "shares": dict(zip(men.groups, range(1, 11), strict=True))}
    found = inequality.slope_index(table, **options).iloc[0]
    assert [found["intercept"], found["estimate"]] == pytest.approx(fit.params)
    ratio = inequality.relative_index(table, **options)["estimate"].item()
    assert ratio == pytest.approx(fit.params.sum() / fit.params[0])


def test_limits_are_the_quantiles_of_simulated_lines():
    values, errors = np.array([9.0, 7, 6, 3]), np.array([1.5, 1, 0.5, 0.4])
    table = pd.DataFrame({"estimate": values, "standard_error": errors, "population": 1}, index=list("abcd"))
    drawn = np.random.default_rng(0).normal(values, errors, (200_000, 4))
    slope, start = np.polyfit((np.arange(4) + 0.5) / 4, drawn.T, 1)
    for index, paths in ((inequality.slope_index, slope), (inequality.relative_index, 1 + slope / start)):
        found = index(table, order=list("abcd"))[["lower", "upper"]].to_numpy()[0]
        np.testing.assert_allclose(found, np.quantile(paths, [0.025, 0.975]), rtol=0.015)


def test_reversing_the_order_turns_the_indices_round(men, table):
    up, down = (inequality.slope_index(table, order=o).iloc[0] for o in (men.groups, reversed(men.groups)))
    assert (up["estimate"], up["lower"]) == pytest.approx((-down["estimate"], -down["upper"]))
    up, down = (inequality.relative_index(table, order=o).iloc[0] for o in (men.groups, men.groups[::-1]))
    assert (up["estimate"], up["lower"]) == pytest.approx((1 / down["estimate"], 1 / down["upper"]))


def test_each_sex_has_its_own_index(both, men):
    table = inequality.life_expectancy(both, ages=[0, 65], rolling=18)
    alone = inequality.slope_index(
        inequality.life_expectancy(men, ages=[0, 65], rolling=18), order=men.groups
    )
    by_hand = table.reset_index().assign(group=lambda rows: rows["group"].str.partition(": ")[2])
    by_hand.attrs = {}
    for given, order in ((table, both.groups), (table, men.groups), (by_hand, men.groups)):
        found = inequality.slope_index(given, order=order)
        assert found.index.names == ["sex", "period", "age"]
        pd.testing.assert_frame_equal(found.loc["male"], alone)


def test_an_index_needs_every_group(men, table):
    lacking = table.assign(estimate=table["estimate"].mask(table.index.get_level_values("group") == "3"))
    for index in (inequality.slope_index, inequality.relative_index):
        found = index(lacking, order=men.groups).iloc[0]
        assert np.isnan(found["estimate"]) and found["suppressed"] == "no result for 3"
    steep = table.assign(estimate=[100.0] + [0.0] * 9)
    assert "reaches zero" in inequality.relative_index(steep, order=men.groups)["suppressed"].item()


def test_a_change_has_both_periods_errors(both):
    index = inequality.slope_index(inequality.standardised_rate(both, rolling=3), order=both.groups)
    now, then = (index.xs(period, level="period") for period in ("2017-2019", "2001-2003"))
    found = inequality.change(now, then.iloc[::-1])
    np.testing.assert_allclose(found["estimate"], now["estimate"] - then["estimate"])
    margin = 1.959964 * np.sqrt(now["standard_error"] ** 2 + then["standard_error"] ** 2)
    np.testing.assert_allclose(found["upper"] - found["estimate"], margin, rtol=1e-6)
    with pytest.warns(pm.ComparisonWarning, match="share years"):
        inequality.change(now, index.xs("2016-2018", level="period"))


def test_only_like_is_compared_with_like(men, table):
    with pytest.raises(DataError, match="differ in their measure"):
        inequality.change(table, inequality.life_disparity(men, years=[2001]))
    with pytest.raises(DataError, match="same rows"):
        inequality.change(table, inequality.life_expectancy(men, ages=[65], years=[2001]))
    with pytest.raises(DataError, match="differ in their order"):
        inequality.change(*(inequality.slope_index(table, order=o) for o in (men.groups, men.groups[::-1])))


def test_bad_tables_and_orders_are_refused(men, table):
    for order in (set(men.groups), [LOW], [LOW, LOW], [LOW, "11"]):
        with pytest.raises(SettingError):
            inequality.slope_index(table, order=order)
    for bad, words in (
        (table.drop(columns="population"), "shares="),
        (table[["estimate", "population"]], "standard_error"),
        (pd.concat([table, table]), "one row for each group"),
        (table.assign(standard_error=-1.0), "zero or more"),
    ):
        with pytest.raises(DataError, match=words):
            inequality.slope_index(bad, order=men.groups)


def textbook_arriaga(first, second, widths):
    def columns(rates):
        a = np.r_[0.1, np.full(len(widths) - 1, 0.5)]
        q = np.minimum(widths * rates[:-1] / (1 + widths * (1 - a) * rates[:-1]), 1)
        alive = np.cumprod(np.r_[1, 1 - q])
        lived = np.r_[widths * (alive[1:] + a * alive[:-1] * q), alive[-1] / rates[-1]]
        return alive, lived, np.cumsum(lived[::-1])[::-1]

    (l2, lived2, total2), (l1, lived1, _) = columns(first), columns(second)
    return l1 * (lived2 / l2 - lived1 / l1) + np.r_[total2[1:] * -np.diff(l1 / l2), 0]


@pytest.mark.parametrize("factor", [1.5, 4])
def test_the_decomposition_is_arriagas(banded, area, factor):
    # At four times the rates nobody outlives 85-89.
    deaths, lives = area
    data = banded(np.outer([1, factor], deaths) * 1e6, lives * 1e6)
    with np.errstate(invalid="ignore"):
        expected = np.nan_to_num(textbook_arriaga(*data.rates[:, 0], data.widths[:-1]))
    np.testing.assert_allclose(inequality.decompose(data, 0, 1)["contribution"], expected, atol=1e-11)


@pytest.mark.parametrize("limits", [{"age": 0}, {"age": 67, "to_age": 85}])
def test_the_parts_sum_to_gaps_and_changes(both, limits):
    now, then = (
        inequality.life_expectancy(both, ages=[limits["age"]], to_age=limits.get("to_age"), years=[year])[
            "estimate"
        ]
        .to_numpy()
        .reshape(2, 10)
        for year in (2019, 2001)
    )

    def total(*groups, **since):
        parts = inequality.decompose(both, *groups, years=[2019], **since, **limits)["contribution"]
        return parts.groupby("sex").sum().to_numpy() if parts.index.nlevels > 1 else parts.sum()

    np.testing.assert_allclose(total(HIGH, LOW), now[:, -1] - now[:, 0], atol=1e-12)
    np.testing.assert_allclose(total("female: 5", "male: 5"), now[0, 4] - now[1, 4], atol=1e-12)
    np.testing.assert_allclose(total(LOW, since=[2001]), (now - then)[:, 0], atol=1e-12)
    np.testing.assert_allclose(
        total(HIGH, LOW, since=[2001]), (now - then) @ np.r_[-1, [0] * 8, 1], atol=1e-12
    )


def test_causes_share_each_bands_part(men):
    heart = replace(men, deaths=men.deaths * np.linspace(0.4, 0.2, 10)[:, None, None])
    parts = inequality.decompose(men, HIGH, LOW, causes={"heart": heart})["contribution"].unstack()
    whole = inequality.decompose(men, HIGH, LOW)["contribution"]
    np.testing.assert_allclose(parts[["heart", "Other causes"]].sum(axis=1), whole)
    low, high = men.deaths[[0, -1], :, 65:70].sum(axis=(1, 2)) / men.exposure[[0, -1], :, 65:70].sum(
        axis=(1, 2)
    )
    assert parts.loc[65, "heart"] == pytest.approx(whole[65] * (0.4 * low - 0.2 * high) / (low - high))


def test_causes_that_offset_each_other_still_count(banded, area):
    deaths, lives = (each * 1e6 for each in area)
    found = [
        inequality.decompose(
            banded(np.outer([1, 1 + nudge], deaths), lives),
            0,
            1,
            causes={"a": banded(np.outer([0.2, 0.5], deaths), lives)},
        )["contribution"]
        for nudge in (0, 1e-7)
    ]
    assert found[0].xs("a", level="cause").sum() > 1
    np.testing.assert_allclose(*found, atol=1e-6)


def test_what_cannot_be_decomposed_is_refused(men):
    for causes, words in (
        ({"a": men, "b": men}, "more deaths than"),
        ({"a": replace(men, exposure=2 * men.exposure)}, "another population"),
        ({"a": men.select(years=[2019])}, "does not cover"),
        ({"a": replace(men, deaths=men.deaths * np.nan)}, "missing deaths"),
    ):
        with pytest.raises(DataError, match=words):
            inequality.decompose(men, HIGH, LOW, causes=causes)
    with pytest.raises(SettingError, match="since="):
        inequality.decompose(men, HIGH)
    with pytest.raises(DataError, match="no death in the open"):
        inequality.decompose(replace(men, deaths=men.deaths * (men.ages < 90)), HIGH, LOW)
