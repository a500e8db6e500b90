"""Built-in data. All are synthetic: they are generated in code, and describe no real population."""

from projmort.data.synthetic import synthetic_deciles

__all__ = ["synthetic_deciles"]
