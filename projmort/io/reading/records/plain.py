"""A short cut for large CSV files: pandas splits one several times faster, if it is plain enough to split alike."""

import io

import numpy as np
import pandas as pd

from projmort.data.grid import Notes
from projmort.errors import DataError
from projmort.io.reading.containers import files
from projmort.io.reading.containers.delimited import HeaderFinder
from projmort.io.reading.containers.sheets import HEADER_ROWS, Sheet, require_fields

HEAD_BYTES = 1 << 17


def sheet(file: str, content: bytes, find_header: HeaderFinder) -> Sheet | None:
    """None unless it is UTF-8 without quotation marks or padding, and every row is as wide as the header."""
    head = content[:HEAD_BYTES].rpartition(b"\n")[0]
    if len(content) <= HEAD_BYTES or b"\0" in head or b'"' in content:
        return None
    try:
        (start,) = files.sheets(file, head, find_header, "utf-8", Notes())
        top = find_header(start.cells[:HEADER_ROWS].tolist())
        if top is None or start.separator not in (",", ";", "\t", "|"):
            return None
        mark, line = start.separator.encode(), int(start.lines[top])
        body = content.split(b"\n", line - 1)[-1].rstrip(b"\r\n")
        rows, width = body.count(b"\n") + 1, body.partition(b"\n")[0].count(mark) + 1
        odd = (b" " + mark, mark + b" ", b" \n", b" \r", b"\n ", b"\0")
        if body.count(mark) != rows * (width - 1) or any(each in body for each in odd):
            return None
        require_fields([], file, rows * width)
        table = pd.read_csv(io.BytesIO(body), sep=start.separator, header=None, dtype=object, na_filter=False)
    except (DataError, pd.errors.ParserError, UnicodeError):
        return None
    if table.shape != (rows, width):
        return None
    cells = table.to_numpy(copy=True)
    cells[0] = start.cells[top, :width]
    blank = np.flatnonzero(cells[:, 0] == "")
    if (cells[blank] == "").all(axis=1).any():
        return None
    return Sheet(file, None, cells, line + np.arange(rows), np.full(rows, width), start.separator)
