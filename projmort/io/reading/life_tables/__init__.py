"""Reading published life tables: `reader` is the way in, and each publisher's layout has a module."""

from projmort.io.reading.life_tables.reader import is_life_table, read_life_table

__all__ = ["is_life_table", "read_life_table"]
