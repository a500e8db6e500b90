"""The life tables of the US Social Security Administration, which have commutation columns beside them."""

import re
from dataclasses import replace

from projmort.io.reading.containers.sheets import Sheet
from projmort.io.reading.life_tables.published import Published

_HEADER = {"x", "q(x)", "l(x)", "d(x)", "L(x)", "T(x)", "e(x)"}


def recognises(sheet: Sheet) -> bool:
    return any(set(row) >= _HEADER for row in sheet.cells[:12].tolist())


def described(found: Published, sheet: Sheet) -> Published:
    """Period and cohort tables have one layout, and may differ only in the name of the file: CohLifeTables."""
    cohort = re.search(r"(?i)cohlife|cohort|of birth", f"{sheet.source} {found.about}") is not None
    return replace(found, layout="a US Social Security life table", cohort=cohort)
