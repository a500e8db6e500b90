"""The package installs and runs outside the checkout. No network is used: the dependencies are those at hand."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import projmort as pm

ROOT = Path(__file__).parents[1]
OFFLINE = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation", "--disable-pip-version-check"]


def run(*command, cwd, **environment):
    # Inside a git hook, these would point git at the checkout.
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("GIT_")}
    done = subprocess.run(command, cwd=cwd, env=inherited | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def source(tmp_path):
    """A copy of what the package is built from."""
    folder = tmp_path / "source"
    shutil.copytree(ROOT / "projmort", folder / "projmort", ignore=shutil.ignore_patterns("__pycache__"))
    for path in [
        ROOT / "pyproject.toml",
        ROOT / "README.md",
        *ROOT.glob(".gitignore"),
        *ROOT.glob("LICEN[CS]E*"),
    ]:
        shutil.copy(path, folder)
    return folder


def install(what, source):
    """Install into a folder beside the source, remove the source, and give a way to run what was installed."""
    site, files = source.parent / "site", source / "projmort"
    wanted = {path.relative_to(source) for path in files.rglob("*") if path.is_file()}
    run(
        sys.executable,
        "-m",
        "pip",
        "install",
        *OFFLINE,
        "--no-compile",
        "--target",
        site,
        what,
        cwd=source.parent,
    )
    assert not [path for path in wanted if not (site / path).is_file()]
    shutil.rmtree(files)
    search = os.pathsep.join(filter(None, [str(site), os.environ.get("PYTHONPATH")]))

    def python(*arguments):
        return run(sys.executable, *arguments, cwd=source.parent, PYTHONPATH=search)

    assert Path(python("-c", "import projmort; print(projmort.__file__)").strip()).is_relative_to(site)
    return python


def test_a_wheel_runs_the_main_job(source, tmp_path):
    run(sys.executable, "-m", "pip", "wheel", *OFFLINE, "--wheel-dir", tmp_path, source, cwd=tmp_path)
    (wheel,) = tmp_path.glob("projmort-*-py3-none-any.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert {"projmort/py.typed", "projmort/report/report.html"} <= set(archive.namelist())
    python = install(wheel, source)
    (script,) = tmp_path.glob("site/*/projmort*")
    python(script, "run", "--demo", "--groups", "2", "--ages", "70-89", "--paths", "50", "--out", "out")
    assert "Synthetic data" in (tmp_path / "out" / "report.html").read_text("utf-8")


@pytest.mark.skipif(shutil.which("git") is None, reason="git is not installed")
def test_a_git_url_installs(source):
    identity = [
        "-c",
        "user.name=projmort",
        "-c",
        "user.email=projmort@localhost",
        "-c",
        "commit.gpgsign=false",
    ]
    for arguments in (["init"], ["add", "."], [*identity, "commit", "-m", "Copy the package"]):
        run("git", *arguments, cwd=source)
    python = install(f"git+{source.as_uri()}", source)
    assert python("-m", "projmort", "--version") == f"projmort {pm.__version__}\n"
