"""Stochastic mortality projection by deprivation group."""

from projmort._version import __version__
from projmort.data.mortality_data import MortalityData
from projmort.projection.outcome import Outcome

__all__ = ["MortalityData", "Outcome", "__version__"]
