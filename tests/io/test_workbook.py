import io

import pandas as pd
import pytest
from python_calamine import CalamineWorkbook

from projmort.io.workbook import workbook_bytes


@pytest.mark.parametrize("label", ["a_x0041_b", "_x005F_", "_x0041__x0042_", "_x0041_x0042_", "a_x00_b"])
def test_a_label_that_looks_like_an_escape_reads_back(label):
    book = CalamineWorkbook.from_filelike(
        io.BytesIO(workbook_bytes({"Table": pd.DataFrame({label: [label]})}, ""))
    )
    assert book.get_sheet_by_index(0).to_python() == [[label], [label]]
