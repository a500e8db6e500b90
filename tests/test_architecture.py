import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

import projmort as pm

ROOT = Path(__file__).parents[1]


def imported(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "projmort":
            yield from (f"{node.module}.{alias.name}".split(".")[1] for alias in node.names)


def test_imports_point_only_up_the_documented_list():
    order = re.findall(r"^\| `(\w+)` \|", (ROOT / "docs/architecture.md").read_text("utf-8"), re.MULTILINE)
    assert set(order) == {path.parent.name for path in ROOT.glob("projmort/*/__init__.py")}
    for place, package in enumerate(order):
        for path in (ROOT / "projmort" / package).rglob("*.py"):
            assert not set(imported(path)) & set(order[place + 1 :]), path


def test_the_public_names_are_those_in_the_manual():
    documented = set(re.findall(r"`pm\.(\w+)`", (ROOT / "docs/api.md").read_text("utf-8")))
    assert documented == set(pm.__all__) - {"__version__"}
    assert all(getattr(pm, name) for name in pm.__all__)


@pytest.mark.parametrize("name", ["datasets", "diagnostics", "export", "frailty", "improvement", "laws"])
def test_a_namespace_holds_the_names_in_the_manual(name):
    row = re.search(rf"^\| `pm\.{name}` \|(.*?)\|", (ROOT / "docs/api.md").read_text("utf-8"), re.MULTILINE)
    assert set(re.findall(r"`(\w+)`", row[1])) == set(getattr(pm, name).__all__)


def test_importing_loads_no_slow_library():
    slow = {
        "matplotlib",
        "statsmodels",
        "patsy",
        "openpyxl",
        "jinja2",
        "typer",
        "joblib",
        "scipy.stats",
        "scipy.optimize",
    }
    loaded = subprocess.check_output(
        [sys.executable, "-c", "import sys, projmort; print(*sys.modules)"], text=True
    )
    assert not slow & set(loaded.split())
