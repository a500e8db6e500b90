"""Built-in data. All are synthetic: they are generated in code, and describe no real population."""

from projmort.data.synthetic import synthetic_deciles
from projmort.data.synthetic_scheme import synthetic_members, synthetic_records

__all__ = ["synthetic_deciles", "synthetic_members", "synthetic_records"]
