"""Hansen's model of heterogeneity and selection."""

from projmort.frailty.comparison import compare
from projmort.frailty.fitting import fit
from projmort.frailty.microsimulation import microsimulate

__all__ = ["compare", "fit", "microsimulate"]
