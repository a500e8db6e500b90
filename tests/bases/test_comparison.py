import numpy as np
import pytest
from numpy.testing import assert_allclose

import projmort as pm
from projmort.bases import ImprovementScale, analysis_of_change, cmi_style, compare, from_scale, implied
from projmort.errors import SettingError


@pytest.fixture(scope="module")
def data():
    return pm.datasets.synthetic_deciles().select(ages=range(55, 90), groups=[2, 9])


@pytest.fixture(scope="module")
def projection(data):
    return pm.simulate(pm.fit(data, "m6"), horizon=5, paths=400, seed=1)


@pytest.fixture(scope="module")
def national(data):
    return cmi_style(data.total(), long_term_rate=0.015)


def test_a_paths_percentile_is_its_rank(projection, national):
    table = compare(
        {"path": projection.basis(path=7), "nation": national}, projection, ages=[65, 75], interest=0.02
    )
    paths = projection.annuity(ages=[65, 75], years=[2020], interest=0.02).paths()[:, :, 0]
    assert_allclose(table.loc["path", "annuity"], paths[7].ravel())
    assert_allclose(
        table.loc["path", "annuity_percentile"], 100 * (paths < paths[7]).mean(axis=0).ravel(), atol=0.26
    )
    own = national.life_expectancy(ages=[65], years=[2020], basis="cohort").mean().item()
    rows = table.xs(("nation", 65), level=("basis", "age"))
    assert_allclose(rows["life_expectancy"], own)
    assert rows.loc["2", "life_expectancy_percentile"] > 90 > 10 > rows.loc["9", "life_expectancy_percentile"]


def test_a_basis_of_the_other_sex_has_no_percentile(projection, gompertz):
    women = pm.bases.from_table(gompertz(sex="female"))
    with pytest.warns(pm.ComparisonWarning, match="no percentile"):
        assert compare({"women": women}, projection)["annuity_percentile"].isna().all()
    with pytest.raises(SettingError, match=r"'women'.*No ages 40"):
        compare({"women": women}, ages=[40])


def test_a_change_is_split_as_if_made_in_two_steps(gompertz):
    slow, fast = (ImprovementScale(rates=np.full(71, rate), ages=range(50, 121)) for rate in (0.01, 0.02))
    old, table = from_scale(gompertz(year=2010), slow), gompertz(0.8, year=2015)
    steps = {"old": old, "between": from_scale(table, slow), "new": from_scale(table, fast)}
    values = compare(steps, year=2020)["annuity"].to_numpy()
    change = analysis_of_change(old, steps["new"], year=2020)
    assert_allclose(change.loc["annuity"].iloc[0], [values[0], *np.diff(values), values[2]])
    rolled = from_scale(old.life_table(year=2015), slow)
    assert_allclose(analysis_of_change(old, rolled)[["base_table", "improvements"]], 0, atol=1e-10)
    with pytest.raises(SettingError, match="nothing of the same name"):
        analysis_of_change(from_scale({"a": table}, slow), from_scale({"b": table}, slow))


@pytest.mark.parametrize("parameter", ["long_term_rate", "initial_addition"])
def test_the_implied_parameter_gives_the_quantile(data, projection, parameter):
    found = implied(cmi_style(data, long_term_rate=0.015), projection, parameter, level=0.7, interest=0.03)
    matched = cmi_style(data, **{"long_term_rate": 0.015, parameter: found.to_dict()})
    where = {"ages": [65], "years": [2020], "interest": 0.03}
    assert_allclose(
        matched.annuity(**where).mean(), projection.annuity(**where).quantiles([0.7])[0.7], rtol=1e-7
    )


def test_rebasing_leaves_only_the_improvements_to_match(data, national, gompertz):
    target = cmi_style(
        data.total(), long_term_rate=0.015, initial_addition=0.004, base=gompertz(0.1, year=2019)
    )
    with pytest.warns(pm.ComparisonWarning, match="rebase=True"):
        assert implied(national, target, "initial_addition").isna().all()
    assert_allclose(implied(national, target, "initial_addition", rebase=True), 0.004, atol=1e-8)
    with pytest.raises(SettingError, match="cmi_style"):
        implied(pm.bases.from_table(gompertz()), target)


def test_the_plots_show_the_numbers(projection, national):
    from matplotlib.figure import Figure

    from projmort.plot.bases import basis_comparison, basis_improvements

    ax = basis_improvements(national, ax=Figure().add_subplot(), ages=[60, 61], years=[2020, 2021, 2022])
    frame = national.to_frame(ages=[60, 61], years=[2020, 2021, 2022])
    assert_allclose(ax.collections[0].get_array().T.ravel(), frame["improvement"])
    table = compare({"$a$": national}, projection)
    ax = basis_comparison(table, ax=Figure().add_subplot(), measure="annuity_percentile")
    assert_allclose(ax.lines[0].get_ydata(), table["annuity_percentile"])
