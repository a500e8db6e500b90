"""The files of `projmort backtest`."""

import pandas as pd

from projmort.io.folder import Content
from projmort.report import pictures
from projmort.report.output import table_bytes


def backtest_files(table: pd.DataFrame) -> dict[str, Content]:
    """Every score, and their picture."""
    from projmort import plot

    return {
        "backtest.csv": table_bytes(table, table.attrs["synthetic"]),
        "backtest.png": pictures.png(lambda: plot.backtest(table)),
    }
