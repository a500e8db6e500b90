"""Improvement rates: from death rates and back again, summarised by age and year, and on simulated paths."""

from projmort.improvement.conversion import from_rates, projected, to_rates

__all__ = ["from_rates", "projected", "to_rates"]
