"""Hansen's model of heterogeneity and selection."""

from projmort.frailty.comparison import compare
from projmort.frailty.fitting import fit
from projmort.frailty.loglinear import LogLinear
from projmort.frailty.microsimulation import Microsimulation, microsimulate
from projmort.frailty.selection import Selection
from projmort.frailty.trend import Trend

__all__ = ["LogLinear", "Microsimulation", "Selection", "Trend", "compare", "fit", "microsimulate"]
