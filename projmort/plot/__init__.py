"""Plots. Each function draws on `ax=`, or on a new figure, and returns matplotlib objects."""

from projmort.plot.bases import basis_comparison, basis_improvements
from projmort.plot.capital import capital_by, hedged_value, one_year_change
from projmort.plot.contrasts import clusters, group_differences, improvement_rates
from projmort.plot.experience import actual_to_expected, experience_panels
from projmort.plot.fans import fan, fan_panels
from projmort.plot.fits import effects, fitted_rates
from projmort.plot.frailty import (
    period_factor,
    selection_comparison,
    selection_trend,
    survivor_frailty,
)
from projmort.plot.improvement import improvement_by_age, improvement_by_year, improvement_map
from projmort.plot.inequality import decomposition, gradient, observed_trend
from projmort.plot.laws import law, law_parameters, life_table, subpopulation_shares, subpopulations
from projmort.plot.misfit import flags, normal_scores, overdispersion, residual_map, residuals
from projmort.plot.portfolio import cash_flows, portfolio_value
from projmort.plot.rankings import backtest, comparison

__all__ = [
    "actual_to_expected",
    "backtest",
    "basis_comparison",
    "basis_improvements",
    "capital_by",
    "cash_flows",
    "clusters",
    "comparison",
    "decomposition",
    "effects",
    "experience_panels",
    "fan",
    "fan_panels",
    "fitted_rates",
    "flags",
    "gradient",
    "group_differences",
    "hedged_value",
    "improvement_by_age",
    "improvement_by_year",
    "improvement_map",
    "improvement_rates",
    "law",
    "law_parameters",
    "life_table",
    "normal_scores",
    "observed_trend",
    "one_year_change",
    "overdispersion",
    "period_factor",
    "portfolio_value",
    "residual_map",
    "residuals",
    "selection_comparison",
    "selection_trend",
    "subpopulation_shares",
    "subpopulations",
    "survivor_frailty",
]
