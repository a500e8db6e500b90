from dataclasses import replace

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.text import Text

import projmort as pm

# Mathtext would choke on the first, and a legend would drop the second.
GROUPS = (r"$\nonsense$", "_low", "3", "4")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def data():
    deciles = pm.datasets.synthetic_deciles()
    return replace(deciles.select(ages=range(60, 90), groups=deciles.groups[::3]), groups=GROUPS)


@pytest.fixture(scope="module")
def fit(data):
    return pm.fit(data, pm.model("m6", cohort="common", random=["period", "cohort"]))


@pytest.fixture(scope="module")
def projection(fit):
    return pm.simulate(fit, horizon=10, paths=200, seed=1)


def words(drawn):
    figure = np.ravel(drawn)[0].figure
    figure.draw_without_rendering()
    return "\n".join(text.get_text() for text in figure.findobj(Text))


def heights(ax, marker="None"):
    return [
        line.get_ydata() for line in ax.lines if line.get_marker() == marker and len(line.get_ydata()) > 2
    ]


def has(lines, values):
    return any(len(line) == len(values) and np.allclose(line, values) for line in lines)


def test_fan_draws_the_outcomes_quantiles(projection):
    outcome = projection.life_expectancy(ages=[60, 66])
    ax = pm.plot.fan(outcome)
    quantiles = outcome.quantiles().xs(66, level="age")
    assert all(has(heights(ax), quantiles.loc[group, 0.5]) for group in GROUPS)
    edges = [has(heights(ax), quantiles.loc[group, level]) for group in GROUPS for level in (0.05, 0.95)]
    assert edges == [True, True, False, False, False, False, True, True]
    for expected in ("Period life expectancy at age 66", "tapered", "Synthetic", "_low", "90% interval"):
        assert expected in words(ax)


def test_history_has_fitted_years_and_crude_points(projection, data):
    def ask(**options):
        return projection.life_expectancy(ages=[65], to_age=90, **options).gap("4", "_low")

    ax = pm.plot.fan(ask(), history=projection)
    assert has(heights(ax), ask(years=range(2001, 2030)).quantiles([0.5])[0.5])
    rates = data.rates[..., 5:]
    lived = np.sum(np.exp(rates - np.cumsum(rates, axis=-1)) * (1 - np.exp(-rates)) / rates, axis=-1)
    assert has(heights(ax, "o"), lived[3] - lived[1])


def test_crude_life_expectancy_scatters_about_the_fit(projection):
    ax = pm.plot.fan(projection.life_expectancy(ages=[65]), history=projection, groups=["3"], intervals=[])
    misses = heights(ax, "o")[0] - heights(ax)[0][:19]
    assert abs(misses.mean()) < 0.1
    assert misses.std() > 0.005


@pytest.mark.parametrize(
    "ask",
    [
        lambda projection, **years: projection.log_rate(ages=[70], **years),
        lambda projection, **years: projection.annuity(ages=[70], interest=[0.01, 0.03], term=9, **years),
        lambda projection, **years: projection.survival(ages=[70], to_age=80, **years),
        lambda projection, **years: projection.life_expectancy(ages=[70], **years).slope_index(
            order=GROUPS[::-1], shares={group: 1 + place for place, group in enumerate(GROUPS)}
        ),
    ],
)
def test_history_repeats_the_question(projection, ask):
    whole = ask(projection, years=range(2001, 2030))
    ax = pm.plot.fan(ask(projection), history=projection)
    assert has(heights(ax), whole.quantiles([0.5]).loc[whole.groups[0], 0.5])


def test_another_projections_history_is_refused(projection, fit, data):
    other = pm.fit(replace(data, exposure=1.1 * data.exposure), fit.model)
    with pytest.raises(pm.ProjmortError, match="paths are different"):
        pm.plot.fan(projection.log_rate(), history=pm.simulate(other, horizon=10, paths=200, seed=1))


def test_labels_of_close_groups_do_not_overlap():
    deciles = pm.datasets.synthetic_deciles().select(ages=range(80, 90))
    outcome = pm.simulate(pm.fit(deciles, "m6"), horizon=40, paths=100, seed=1).log_rate(ages=[89])
    ax = pm.plot.fan(outcome)
    words(ax)
    boxes = [text.get_window_extent() for text in ax.texts if text.get_text() in deciles.groups]
    assert len(boxes) == 10
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_a_hundred_groups(data):
    small = data.select(ages=range(80, 90), groups=["3"])
    exposure = small.exposure * np.linspace(0.8, 1.2, 100)[:, None, None]
    many = replace(small, groups=tuple(range(100)), deaths=np.repeat(small.deaths, 100, 0), exposure=exposure)
    outcome = pm.simulate(pm.fit(many, "m3"), horizon=3, paths=20, seed=1).log_rate(ages=[80])
    assert {text.get_text() for text in pm.plot.fan(outcome).texts if text.get_text().isdigit()} == {
        "0",
        "99",
    }
    with pytest.raises(pm.ProjmortError, match="groups="):
        pm.plot.fan_panels(outcome)


def test_panels_share_a_scale(projection):
    made = pm.plot.fan_panels(projection.life_expectancy(ages=[65]), groups=iter(GROUPS[:3]))
    assert len(made) == 3
    assert len({ax.get_ylim() for ax in made}) == 1
    assert "tapered" in words(made)


@pytest.mark.parametrize(
    "options",
    [{"age": 50}, {"groups": ["x"]}, {"groups": "3"}, {"intervals": [90]}, {"history": True}, {"ax": 1}],
)
def test_fan_refuses_bad_options_and_leaves_no_figure(projection, options):
    with pytest.raises(pm.ProjmortError):
        pm.plot.fan(projection.log_rate(ages=[65]), **options)
    assert not pyplot.get_fignums()


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("effects", {}),
        ("fitted_rates", {"age": 70}),
        ("residual_map", {}),
        ("residuals", {"by": "group"}),
        ("residuals", {"kind": "period"}),
        ("normal_scores", {"kind": "cohort", "half": True}),
        ("overdispersion", {"by": "cohort"}),
        ("improvement_rates", {"band": 10}),
        ("group_differences", {}),
        ("clusters", {}),
        ("flags", {}),
    ],
)
def test_diagnostics_render_with_literal_labels_and_the_synthetic_mark(fit, name, options):
    assert "Synthetic" in words(getattr(pm.plot, name)(fit, **options))


def test_plots_hold_the_tables_figures_on_the_users_axes(fit):
    grid = Figure().subplots(1, 4)
    assert pm.plot.effects(fit, ["period"], ax=grid[:1], groups=["3"]) == [grid[0]]
    assert has(heights(grid[0]), fit.effects["period"]["3"])
    pm.plot.fitted_rates(fit, ax=grid[1], year=2010, groups=["3"])
    assert has(heights(grid[1], "o"), fit.data.rates[2, 9])
    pm.plot.residual_map(fit, ax=grid[2], groups=["4"])
    residuals = fit.to_frame().query("group == '4'").pivot_table("residual", "age", "year")
    np.testing.assert_allclose(grid[2].collections[0].get_array(), residuals)
    pm.plot.improvement_rates(fit, ax=grid[3])
    assert has(heights(grid[3], "_"), pm.diagnostics.improvement_rates(fit)["fitted"])
    assert not pyplot.get_fignums()


def test_comparison_keeps_kinds_apart(data):
    with pytest.warns(pm.ComparisonWarning):
        table = pm.compare(data, {GROUPS[0]: "m6", "m9": "m9", "logit": pm.model("m6", link="logit")})
    ax = pm.plot.comparison(table)
    assert [bar.get_width() for bar in ax.patches] == table["delta"].tolist()
    assert "Likelihood: binomial" in words(ax)


def test_backtest_averages_only_what_every_model_forecast(data):
    table = pm.backtest(data, ["m6", "m9"], origins=[2014, 2015], horizon=3, paths=50)
    assert "Synthetic" in words(pm.plot.backtest(table))
    (ax,) = pm.plot.backtest(table.query("model == 'm6' or origin == 2014"), scores=["crps"])
    assert has(
        heights(ax, "o"), table.query("model == 'm6' and origin == 2014").groupby("horizon")["crps"].mean()
    )
    with pytest.raises(pm.ProjmortError, match="backtest"):
        pm.plot.backtest(data.to_frame())


def test_labels_are_spread_by_isotonic_regression():
    from scipy.optimize import isotonic_regression

    from projmort.plot._groups import _spread

    heights, steps = np.sort(np.random.default_rng(0).uniform(0.3, 0.6, 9)), 0.04 * np.arange(9)
    np.testing.assert_allclose(
        _spread(heights[::-1], 0.04)[::-1], isotonic_regression(heights - steps).x + steps
    )
