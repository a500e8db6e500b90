import importlib
import re
import subprocess
import sys
from pathlib import Path

import pytest

import projmort as pm

ROOT = Path(__file__).parents[1]


def test_the_manual_lists_every_package():
    listed = re.findall(r"^\| `(\w+)` \|", (ROOT / "docs/architecture.md").read_text("utf-8"), re.MULTILINE)
    assert set(listed) == {path.parent.name for path in ROOT.glob("projmort/*/__init__.py")}


def test_only_fitting_reaches_behind_a_fits_interface():
    users = [path for path in ROOT.glob("projmort/**/*.py") if "._optimum" in path.read_text("utf-8")]
    assert {path.parent.name for path in users} == {"fitting"}


@pytest.mark.parametrize("name", ["plot", "export", "datasets", "diagnostics", "laws"])
def test_a_namespace_can_be_imported(name):
    assert importlib.import_module(f"projmort.{name}") is getattr(pm, name)


def test_the_public_names_are_those_in_the_manual():
    documented = set(re.findall(r"`pm\.(\w+)`", (ROOT / "docs/api.md").read_text("utf-8")))
    assert documented == set(pm.__all__) - {"__version__"}
    assert all(getattr(pm, name) for name in pm.__all__)


def test_importing_loads_no_slow_library():
    slow = {
        "matplotlib",
        "statsmodels",
        "patsy",
        "openpyxl",
        "jinja2",
        "typer",
        "joblib",
        "numba",
        "scipy.stats",
        "scipy.optimize",
    }
    loaded = subprocess.check_output(
        [sys.executable, "-c", "import sys, projmort; print(*sys.modules)"], text=True
    )
    assert not slow & set(loaded.split())
