"""Every Python block of the README and the docs runs, and so does every example."""

import re
import runpy
import sys
from pathlib import Path

import pytest
from matplotlib import pyplot

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^( *)```python *\n(.*?)^\1```", re.MULTILINE | re.DOTALL)


def blocks(page):
    """Each block's code, padded so that a traceback gives its line in the page."""
    text = page.read_text("utf-8")
    return [
        "\n" * text.count("\n", 0, found.start(2)) + re.sub(rf"(?m)^{found[1]}", "", found[2])
        for found in BLOCK.finditer(text)
    ]


@pytest.fixture
def reader(request, tmp_path, monkeypatch):
    """Give some code what a reader has: an empty folder, and the real data if it names them."""

    def prepare(code):
        if "PROJMORT_DATA" in code:
            monkeypatch.setenv("PROJMORT_DATA", str(request.getfixturevalue("real_data")))
        monkeypatch.chdir(tmp_path)

    yield prepare
    pyplot.close("all")


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_a_pages_code_runs(page, reader):
    codes, namespace = blocks(page), {"__name__": "__main__"}
    assert len(codes) == page.read_text("utf-8").count("```python")
    reader("".join(codes))
    for code in codes:
        exec(compile(code, str(page), "exec"), namespace)


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda script: script.name)
def test_an_example_runs(script, reader, monkeypatch, capsys):
    reader(script.read_text("utf-8"))
    monkeypatch.setattr(sys, "argv", [str(script)])
    try:
        runpy.run_path(str(script), run_name="__main__")
    except SystemExit as ended:
        assert not ended.code
    assert capsys.readouterr().out or any(Path().iterdir())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!\w+:)([^)#\s]+)", prose)
    assert not [target for target in targets if not (page.parent / target).exists()]
