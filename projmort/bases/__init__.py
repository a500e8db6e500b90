"""Bases for valuation: a smooth best estimate, the professions' standard methods, and their comparison."""

from projmort.bases.central import best_estimate
from projmort.bases.cmi import apci_parameters, cmi_style
from projmort.bases.comparison import analysis_of_change, compare, implied
from projmort.bases.published import from_scale, from_table, mp_style
from projmort.bases.two_step import LiLee, li_lee
from projmort.lifetable.scale import ImprovementScale

__all__ = [
    "ImprovementScale",
    "LiLee",
    "analysis_of_change",
    "apci_parameters",
    "best_estimate",
    "cmi_style",
    "compare",
    "from_scale",
    "from_table",
    "implied",
    "li_lee",
    "mp_style",
]
