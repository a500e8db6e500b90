"""The files that the commands write."""

from __future__ import annotations

import json
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from projmort.io import storage
from projmort.io.folder import Content, Folder
from projmort.io.writing import csv_bytes
from projmort.report.page import checksum
from projmort.report.results import Results

_RECORD = "run.json"
FILES = (
    "life_expectancy.csv",
    "log_rates.csv",
    "gaps.csv",
    "fan_chart.png",
    "fan_chart.pdf",
    "report.html",
    "fit.projmort",
    "projection.projmort",
    _RECORD,
)


def table_bytes(table: pd.DataFrame, synthetic: bool) -> bytes:
    """A last column marks synthetic data, for a comment line would trip up readers of plain CSV."""
    return csv_bytes(table.assign(data="synthetic") if synthetic else table, float_format="%.10g")


def write_run(results: Results, folder: Folder) -> list[str]:
    """Write all of a run's files or none, and name them."""
    synthetic = results.fit.data.synthetic
    files: dict[str, Content] = {
        f"{name}.csv": table_bytes(table, synthetic) for name, table in results.tables().items()
    }
    # Only now, so that matplotlib takes memory that the paths have given back.
    from projmort.report import pictures
    from projmort.report.sections import page

    png, pdf = pictures.fan_chart(results)
    files |= {"fan_chart.png": png, "fan_chart.pdf": pdf}
    if results.request.report:
        files["report.html"] = page(results, png)
    files["fit.projmort"] = lambda path: storage.save(results.fit, path)
    files["projection.projmort"] = lambda path: storage.save(results.projection, path)
    files[_RECORD] = _recorder(results, list(files))
    folder.write(files, remove=[name for name in _left_by_last_run(folder) if name not in files])
    return list(files)


def _recorder(results: Results, names: list[str]) -> Callable[[Path], None]:
    def write(path: Path) -> None:
        files = {name: checksum(path.with_name(name)) for name in names}
        record = {**results.record, "warnings": results.invocation.warnings(), "files": files}
        path.write_text(json.dumps(record, indent=1) + "\n")

    return write


def _left_by_last_run(folder: Folder) -> list[str]:
    """Files that an earlier run wrote and nobody has changed since. Left in place, they would pass for this run's."""
    try:
        listed = json.loads((folder.path / _RECORD).read_bytes())["files"]
        return [name for name in FILES if name in listed and listed[name] == checksum(folder.path / name)]
    except (OSError, ValueError, LookupError, TypeError):
        return []


def backtest_files(table: pd.DataFrame) -> dict[str, Content]:
    from projmort.report import pictures

    return {
        "backtest.csv": table_bytes(table, table.attrs["synthetic"]),
        "backtest.png": pictures.backtest(table),
    }
