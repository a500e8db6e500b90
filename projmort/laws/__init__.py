"""Parametric laws of mortality, Gompertz mixtures, Brass's relational model and simulated lifetimes."""

from projmort.laws.fitting import fit, fit_by_year
from projmort.laws.law import Law
from projmort.laws.lives import lifetimes
from projmort.laws.relational import brass

__all__ = ["Law", "brass", "fit", "fit_by_year", "lifetimes"]
