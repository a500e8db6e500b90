"""One module for each publisher's layout.

Each has `header(rows)`, the position of the header if the first rows bear its signature, and `tidy(sheet, top,
notes)`, the sheet with plain labels. Whatever no module claims is left to the general reader in `tables`.
"""

from projmort.data import labels
from projmort.data.grid import Notes
from projmort.io.reading.containers.sheets import HEADER_ROWS, Sheet
from projmort.io.reading.publishers import destatis, eurostat, hmd, ons, pxweb, stats_nz, wonder
from projmort.io.reading.tables import finding, header_rows
from projmort.io.reading.tables.finding import Table
from projmort.io.reading.tables.header_rows import Rows
from projmort.io.reading.tables.headers import Vocabulary

_PUBLISHERS = (eurostat, wonder, destatis, stats_nz, pxweb, ons)


def locate(rows: Rows, vocabulary: Vocabulary) -> int | None:
    """The header row, by which the separator of a text file is chosen."""
    for publisher in _PUBLISHERS:
        if rows and (top := publisher.header(rows)) is not None:
            return int(top)
    return header_rows.locate(rows, vocabulary)


def find(sheet: Sheet, vocabulary: Vocabulary, notes: Notes) -> Table | None:
    """The table on a sheet, if there is one."""
    rows = sheet.cells[:HEADER_ROWS].tolist()
    for publisher in _PUBLISHERS:
        if rows and (top := publisher.header(rows)) is not None:
            tidy = publisher.tidy(sheet, top, notes)
            # A caller who names columns that the tidy table lacks is reading the sheet as it is written.
            if not set(map(labels.key, vocabulary.columns.values())) <= set(
                map(labels.key, tidy.frame.columns)
            ):
                break
            return finding.from_frame(sheet, tidy.frame, tidy.title, tidy.layout, vocabulary, notes)
    table = finding.find(sheet, vocabulary, notes)
    return table and hmd.recognised(table)
