"""Files with a row for each person: the records of an experience study, and the members of a valuation.

They are personal data, so no message quotes a cell's date or a row.
"""

from projmort.io.reading.records.columns import column_named, rows_named
from projmort.io.reading.records.reader import read_records

__all__ = ["column_named", "read_records", "rows_named"]
