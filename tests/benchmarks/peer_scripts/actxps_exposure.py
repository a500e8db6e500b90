"""Deaths and exposure by sex and calendar year with actxps. Run by `experience.py`, in actxps's own environment."""

import json
import sys
import time
from pathlib import Path

import actxps
import polars

census = polars.read_parquet(sys.argv[1]).select(
    "sex",
    pol_num="id",
    issue_date=polars.col("entry_date").cast(polars.Date),
    term_date=polars.col("exit_date").cast(polars.Date),
    status=polars.when("died")
    .then(polars.lit("Death"))
    .when(polars.col("exit_date").is_null())
    .then(polars.lit("Active"))
    .otherwise(polars.lit("Left")),
)
start, processor = time.perf_counter(), time.process_time()
# Without a target status no death is exposed to the end of its year, so the exposure is central.
exposed = actxps.ExposedDF.expose_cy(census, "2019-12-31", start_date="2012-01-01", default_status="Active")
totals = exposed.data.group_by("sex", "cal_yr").agg(
    polars.col("exposure").sum(), deaths=(polars.col("status") == "Death").sum()
)
seconds, processor = time.perf_counter() - start, time.process_time() - processor
peak = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("VmHWM"))
figures = [
    seconds,
    processor,
    int(peak.split()[1]) * 1024 / 1e6,
    totals["deaths"].sum(),
    totals["exposure"].sum(),
]
print(json.dumps(figures))
