"""Tables that show how well a model fits, how the groups differ, and what looks wrong in the data.

Each has a plot in `projmort.plot`.
"""

from projmort.evaluation.diagnostics.estimates import effects, fitted_rates
from projmort.evaluation.diagnostics.faults import flags
from projmort.evaluation.diagnostics.groups import clusters, group_differences, improvement_rates
from projmort.evaluation.diagnostics.misfit import normal_scores, overdispersion, residual_summary, residuals

__all__ = [
    "clusters",
    "effects",
    "fitted_rates",
    "flags",
    "group_differences",
    "improvement_rates",
    "normal_scores",
    "overdispersion",
    "residual_summary",
    "residuals",
]
