"""Parametric laws of mortality, Gompertz mixtures, Brass's relational model and simulated lifetimes."""

from projmort.laws.fitting import fit, fit_by_year
from projmort.laws.law import Law
from projmort.laws.lives import lifetimes
from projmort.laws.relational import Brass, brass
from projmort.laws.results import LawFit, LawFits
from projmort.laws.scenario import Scenario

__all__ = ["Brass", "Law", "LawFit", "LawFits", "Scenario", "brass", "fit", "fit_by_year", "lifetimes"]
