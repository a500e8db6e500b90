"""Time and peak memory of the main job, report included: python tests/benchmarks/main_job.py [repeats]

It runs on England's deciles if PROJMORT_DATA is set, and otherwise on the synthetic ones. Unix only.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

MOST_SECONDS, MOST_MEGABYTES = 15, 600
OPTIONS = ["--sex", "male", "--ages", "40-89", "--horizon", "50", "--paths", "10000", "--seed", "1"]


def measure(arguments):
    """Seconds on the clock, seconds of processor time, and megabytes, of a fresh process."""
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        command = [sys.executable, "-m", "projmort", *arguments, "--out", "out"]
        process = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        seconds = time.perf_counter() - start
    if process.returncode:
        sys.exit("The job failed.")
    return (
        seconds,
        usage.ru_utime + usage.ru_stime,
        usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6,
    )


def main():
    folder = os.environ.get("PROJMORT_DATA")
    source = str(Path(folder).resolve() / "england-imd" / "deciles.csv") if folder else "--demo"
    runs = [measure(["run", source, *OPTIONS]) for _ in range(int(sys.argv[1]) if sys.argv[1:] else 3)]
    seconds, processor, megabytes = zip(*runs, strict=True)
    print(f"projmort run {source} {' '.join(OPTIONS)}; {os.cpu_count()} cores, {len(runs)} run(s)")
    print(f"median time     {statistics.median(seconds):6.1f} s   (at most {MOST_SECONDS})")
    print(f"processor time  {statistics.median(processor):6.1f} s")
    print(f"peak memory     {max(megabytes):6.0f} MB  (at most {MOST_MEGABYTES})")
    if statistics.median(seconds) > MOST_SECONDS or max(megabytes) > MOST_MEGABYTES:
        sys.exit("Over the budget.")


if __name__ == "__main__":
    main()
