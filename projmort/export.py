"""Tables for other systems. Each file names the closure, says if the data are synthetic, and is written whole.

Every function takes a `source`:

- a `MortalityBasis`, or a `Projection`, which gives its basis at `level`. `groups`, `ages` and `years` choose
  the part to write: by default all groups and ages, and the projected years;
- a `LifeTable`;
- except for XTbML, an `Outcome` or a `PortfolioValue`, which gives its quantiles at `levels`.
"""

from projmort.io.export._flat import csv, parquet
from projmort.io.export._workbook import excel
from projmort.io.export._xtbml import xtbml

__all__ = ["csv", "excel", "parquet", "xtbml"]
