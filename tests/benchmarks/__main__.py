"""Time projmort beside its peers, check that the answers agree, and hold the figures against their targets.

    python -m tests.benchmarks [names]

Run it from the top of the checkout on a quiet Unix machine, with PROJMORT_DATA naming the folder of real data.
Times are the shortest of several runs; work that takes long runs once. The exit status is 1 if a target is missed,
answers differ or a benchmark could not run.
"""

import argparse
import os
import subprocess
import sys
from pathlib import Path

from . import beside_release, peers, scale
from .harness import ROOT, NotRunError, machine, table, without_avx512

BENCHMARKS = {
    "main-job": beside_release.main_job,
    "outcomes": beside_release.outcomes,
    "default-fit": scale.default_fit,
    "groups": scale.groups,
    "paths": scale.paths,
    "import": scale.importing,
    "threads": scale.threads,
    "pystmomo": peers.pystmomo,
    "glmmtmb": peers.glmmtmb,
    "mgcv": peers.mgcv,
    "gnm": peers.gnm,
}
# The other scripts in this folder have no targets, and print their own figures.
SCRIPTS = sorted(
    {path.stem for path in Path(__file__).parent.glob("*.py")}
    - {"__main__", "harness", "beside_release", "populations", "released", "peers", "scale"}
)
USUAL = [*BENCHMARKS, "laws", "portfolio"]


def parsed():
    names = "\n".join(f"  {name:<17}{benchmark.__doc__}" for name, benchmark in BENCHMARKS.items())
    parser = argparse.ArgumentParser(
        prog="python -m tests.benchmarks",
        description=__doc__,
        epilog=f"names:\n{names}\n  and the scripts {', '.join(SCRIPTS)}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument(
        "names", nargs="*", default=USUAL, help="by default all with targets, laws and portfolio"
    )
    parser.add_argument("--skip", nargs="+", default=[], metavar="NAME", help="leave these out")
    parser.add_argument(
        "--models", nargs="+", default=peers.MODELS, choices=peers.MODELS, metavar="M", help="for gnm"
    )
    parser.add_argument(
        "--iterations", type=int, default=peers.GNM_ITERATIONS, help="the most that gnm may take"
    )
    parser.add_argument(
        "--pystmomo",
        default=".venv-pystmomo",
        metavar="FOLDER",
        help="the environment that pystmomo is installed into",
    )
    parser.add_argument("--no-avx512", action="store_true", help="switch it off in NumPy and Numba")
    options = parser.parse_args()
    if unknown := sorted({*options.names, *options.skip} - {*BENCHMARKS, *SCRIPTS}):
        parser.error(f"no benchmark {', '.join(unknown)}: the names are {', '.join([*BENCHMARKS, *SCRIPTS])}")
    return options


def main():
    options, rows, failures = parsed(), [], []
    if options.no_avx512:
        # NumPy reads its switch on import, so the run starts again.
        words = [word for word in sys.argv[1:] if word != "--no-avx512"]
        os.execve(sys.executable, [sys.executable, "-m", __package__, *words], os.environ | without_avx512())
    names = [name for name in dict.fromkeys(options.names) if name not in options.skip]
    print(*machine(), sep="\n", end="\n\n", flush=True)
    for name in (name for name in names if name in BENCHMARKS):
        try:
            for row in BENCHMARKS[name](options):
                # At once, so that a run cut short still leaves its figures.
                print(f"{name}: {'; '.join(filter(None, row.cells()[:-1]))}", file=sys.stderr, flush=True)
                rows.append(row)
        except NotRunError as error:
            failures.append(f"{name} did not run: {error}")
    if rows:
        print(f"\n{table(rows)}", flush=True)
    for name in (name for name in names if name in SCRIPTS):
        print(f"\n{name}", flush=True)
        if subprocess.run([sys.executable, "-m", f"{__package__}.{name}"], cwd=ROOT).returncode:
            failures.append(f"{name} failed.")
    for failure in failures:
        print(f"\n{failure}")
    return bool(failures) or any(row.verdict not in ("", "met") for row in rows)


if __name__ == "__main__":
    sys.exit(int(main()))
