"""Capital for longevity risk: the one-year value at risk, the standard formula, risk margins and index hedges."""

from projmort.capital.hedging import Hedge, hedge
from projmort.capital.result import OneYearRisk
from projmort.capital.stress import StandardFormula, standard_formula
from projmort.capital.value_at_risk import one_year

__all__ = ["Hedge", "OneYearRisk", "StandardFormula", "hedge", "one_year", "standard_formula"]
