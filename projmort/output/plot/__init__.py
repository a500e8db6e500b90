"""Plots. Each function draws on `ax=`, or on a new figure, and returns matplotlib objects."""

from projmort.output.plot.fans import fan, fan_panels
from projmort.output.plot.frailty import (
    period_factor,
    selection_comparison,
    selection_trend,
    survivor_frailty,
)
from projmort.output.plot.laws import law, law_parameters, life_table, subpopulation_shares, subpopulations

__all__ = [
    "fan",
    "fan_panels",
    "law",
    "law_parameters",
    "life_table",
    "period_factor",
    "selection_comparison",
    "selection_trend",
    "subpopulation_shares",
    "subpopulations",
    "survivor_frailty",
]
