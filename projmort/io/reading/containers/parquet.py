"""Parquet files, read by pyarrow within the limits."""

from typing import Any

import pandas as pd

from projmort import limits
from projmort.errors import DataError
from projmort.io.reading.containers.sheets import TOO_BIG, Sheet, from_frame, refusing_damage


def sheet(content: bytes, file: str) -> Sheet:
    with refusing_damage(file, "Parquet file"):
        return from_frame(frame(content, file), file)


def frame(content: bytes, file: str) -> pd.DataFrame:
    try:
        import pyarrow.parquet
    except ImportError as error:
        raise DataError(
            f"{file} is Parquet, which needs pyarrow: pip install 'projmort[parquet]'."
        ) from error
    with refusing_damage(file, "Parquet file"):
        parquet: Any = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(content))
        about = parquet.metadata
        limits.require(f"The number of columns in {file}", about.num_columns, limits.COLUMNS, TOO_BIG)
        parts = [about.row_group(part) for part in range(about.num_row_groups)]
        fields = max(about.num_rows, sum(part.num_rows for part in parts)) * about.num_columns
        limits.require(f"The number of fields in {file}", fields, limits.FIELDS, TOO_BIG)
        size = sum(part.total_byte_size for part in parts)
        limits.require(f"The unpacked size of {file}", size, limits.UNPACKED_BYTES, TOO_BIG)
        # Text stays in its dictionary: one long label on every row would unpack far beyond the stated size.
        names = parquet.schema_arrow.names
        parquet = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(content), read_dictionary=names)
        table: pd.DataFrame = parquet.read(use_threads=False).to_pandas(use_threads=False)
        return table.reset_index(drop=not any(table.index.names))
