"""Bases for valuation: a smooth best estimate, the professions' standard methods, and their comparison."""

from projmort.bases.published import from_scale, from_table
from projmort.lifetable.scale import ImprovementScale

__all__ = ["ImprovementScale", "from_scale", "from_table"]
