"""What the benchmarks share: rows of the table, clocks, fresh processes and the record of the machine."""

import json
import os
import platform
import resource
import shutil
import subprocess
import sys
import time
import warnings
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
_THREAD_SETTINGS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


class NotRunError(Exception):
    """A benchmark lacks its data or its peer, or a process of it failed."""


@dataclass(frozen=True)
class Row:
    """`measured` must be at `least` or at `most` its target. `agrees` is None where there is no answer to check."""

    what: str
    ours: str
    other: str
    measured: float
    unit: str
    least: float | None = None
    most: float | None = None
    agrees: bool | None = None
    note: str = ""

    @property
    def verdict(self):
        if self.agrees is False:
            return "ANSWERS DIFFER"
        if self.least is None and self.most is None:
            return ""
        met = self.measured >= self.least if self.most is None else self.measured <= self.most
        return "met" if met else "MISSED"

    def cells(self):
        bound = f">= {self.least:,g}" if self.least else f"<= {self.most:,g}" if self.most else ""
        measured = f"{figure(self.measured)} {self.unit}"
        return [self.what, self.ours, self.other, measured, bound, self.verdict, self.note]


def figure(value):
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def speedup(what, ours, peer, theirs, **details):
    return Row(what, f"{figure(ours)} s", f"{peer} {figure(theirs)} s", theirs / ours, "x faster", **details)


def multiple(what, ours, baseline, theirs, unit="s", **details):
    other = f"{baseline} {figure(theirs)} {unit}"
    return Row(what, f"{figure(ours)} {unit}", other, ours / theirs, "x as much", **details)


def amount(what, value, unit, **details):
    return Row(what, f"{figure(value)} {unit}", "", value, unit, **details)


def table(rows):
    """In Markdown, padded so that it also reads in a terminal."""
    lines = [["Benchmark", "projmort", "Beside", "Measured", "Target", "Result", "Answers"]]
    lines += [row.cells() for row in rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)


def timed(work, repeats=7):
    """The shortest time of several runs, as for the peers, and the last result."""
    times, result = [], None
    for _ in range(repeats):
        del result
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def environment(*, one_thread):
    plain = {name: value for name, value in os.environ.items() if name not in _THREAD_SETTINGS}
    return plain | dict.fromkeys(_THREAD_SETTINGS if one_thread else (), "1")


def without_avx512():
    """The environment variables under which NumPy, OpenBLAS and Numba use AVX2 at most."""
    from numpy._core._multiarray_umath import __cpu_dispatch__ as dispatched

    return {
        "NPY_DISABLE_CPU_FEATURES": " ".join(
            each for each in dispatched if "512" in each or each == "X86_V4"
        ),
        "OPENBLAS_CORETYPE": "Haswell",
        "NUMBA_CPU_NAME": "haswell",
        "NUMBA_CPU_FEATURES": "",
    }


def run(command, env=None):
    done = subprocess.run(list(map(str, command)), cwd=ROOT, env=env, capture_output=True, text=True)
    if done.returncode:
        raise NotRunError(
            f"{Path(command[0]).name} ended with status {done.returncode}: {done.stderr.strip()[-1500:]}"
        )
    return done.stdout


def fresh(function, *arguments, env=None):
    """Call a function in a new interpreter. Its arguments and its result are plain data."""
    module, name = function.__module__, function.__name__
    code = f"import json, sys, {module}; print(json.dumps({module}.{name}(*json.loads(sys.argv[1]))))"
    return json.loads(run([sys.executable, "-c", code, json.dumps(arguments)], env).splitlines()[-1])


def _field(path, name):
    lines = Path(path).read_text().splitlines() if Path(path).exists() else []
    return next((line.split(":")[1].strip() for line in lines if line.startswith(name)), None)


def peak_megabytes():
    # On Linux getrusage would count the peak of the process that started this one.
    if peak := _field("/proc/self/status", "VmHWM"):
        return int(peak.split()[0]) * 1024 / 1e6
    return (
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    )


def data_folder():
    folder = os.environ.get("PROJMORT_DATA")
    if not folder or not Path(folder).is_dir():
        raise NotRunError("PROJMORT_DATA does not name the folder of real data.")
    return Path(folder).resolve()


def deciles():
    import projmort as pm

    with warnings.catch_warnings(action="ignore", category=pm.DataWarning):
        return pm.read(data_folder() / "england-imd/deciles.csv", sex="male").select(ages=range(40, 90))


def uk_males(ages, years):
    import projmort as pm

    deaths, exposure = (data_folder() / f"hmd/UK.{kind}_1x1.txt" for kind in ("Deaths", "Exposures"))
    return pm.read(deaths, exposure=exposure, sex="male").select(ages=ages, years=years)


def machine():
    from threadpoolctl import threadpool_info

    from projmort._threads import thread_count

    processor = _field("/proc/cpuinfo", "model name") or platform.processor() or platform.machine()
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 1e9
    blas = {
        f"{each['internal_api']} {each['version']} on {each['num_threads']} thread(s)"
        for each in threadpool_info()
    }
    lines = [
        f"{processor}, {os.cpu_count()} cores ({thread_count()} used), {memory:.0f} GB, {platform.system()}; "
        f"load average {os.getloadavg()[0]:.1f} at the start",
        f"Python {platform.python_version()}, "
        + ", ".join(f"{name} {version(name)}" for name in ("projmort", "numpy", "scipy", "pandas")),
        f"BLAS: {', '.join(sorted(blas))}",
    ]
    if flags := _field("/proc/cpuinfo", "flags"):
        state = "switched off" if os.environ.get("NPY_DISABLE_CPU_FEATURES") else "in use"
        lines.append(f"AVX-512: {state if 'avx512f' in flags else 'not on this processor'}")
    if shutil.which("Rscript"):
        code = (
            'have <- intersect(c("gnm", "glmmTMB", "mgcv"), rownames(installed.packages()));'
            'cat(paste("R", getRversion()), paste(have, sapply(have, packageDescription, fields = "Version")),'
            'paste("BLAS", sub(".*/([^/]+/[^/]+)$", "\\\\1", extSoftVersion()[["BLAS"]])), sep = ", ")'
        )
        lines.append(run(["Rscript", "--vanilla", "-e", code]).strip())
        if "BLAS blas/" in lines[-1] or "libRblas" in lines[-1]:
            lines.append(
                "R is on the reference BLAS, which flatters projmort and makes gnm take hours. "
                "On Debian, apt-get install libopenblas0-pthread."
            )
    return lines
