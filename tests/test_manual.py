"""Every Python block of the README and the docs runs, and prints what the `text` block after it shows.

A block may raise one of the package's warnings only if it has a comment that starts `# warns`.

When results are meant to change, `PROJMORT_UPDATE_MANUAL=1 pytest tests/test_manual.py` writes the new ones into the
pages. The examples on synthetic data are run when the site is built.
"""

import os
import re
import runpy
import sys
import warnings
from pathlib import Path

import pytest
from matplotlib import pyplot

import projmort as pm

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(
    r"^(?P<indent> *)```python *\n(?P<code>.*?)^\1```(?:\n\n```text\n(?P<printed>.*?)^```)?",
    re.MULTILINE | re.DOTALL,
)
NUMBER = re.compile(r"(-?\d[\d,]*\.\d+|-?\d{1,3}(?:,\d{3})+)")


def code_of(block):
    """Padded so that a traceback gives its line in the page."""
    padding = "\n" * block.string.count("\n", 0, block.start("code"))
    return padding + re.sub(rf"(?m)^{block['indent']}", "", block["code"])


def agree(printed, shown):
    """The same words, and the same numbers but for the last digit, which another processor may round otherwise."""
    ours, theirs = NUMBER.split(printed), NUMBER.split(shown)
    return [text.split() for text in ours[::2]] == [text.split() for text in theirs[::2]] and all(
        float(one.replace(",", ""))
        == pytest.approx(
            float(other.replace(",", "")), rel=1e-4, abs=1.5 / 10 ** len(other.partition(".")[2])
        )
        for one, other in zip(ours[1::2], theirs[1::2], strict=True)
    )


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)


def links(page):
    """Each link within the project, as a file and an anchor."""
    found = re.findall(r"\]\((?!\w+:)([^)#\s]*)#?([^)\s]*)", re.sub(r"`[^`\n]*`", "", prose(page)))
    return [(page.parent / target if target else page, anchor) for target, anchor in found]


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.fixture
def reader(request, tmp_path, monkeypatch):
    """Give some code what a reader has: an empty folder, and the real data if it names them."""

    def prepare(code):
        if "PROJMORT_DATA" in code:
            monkeypatch.setenv("PROJMORT_DATA", str(request.getfixturevalue("real_data")))
        monkeypatch.chdir(tmp_path)

    yield prepare
    pyplot.close("all")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text("utf-8")], ids=lambda page: page.name
)
def test_a_pages_code_runs_and_prints_what_it_shows(page, reader, capsys):
    text, namespace = page.read_text("utf-8"), {"__name__": "__main__"}
    blocks = list(BLOCK.finditer(text))
    assert len(blocks) == text.count("```python")
    reader("".join(block["code"] for block in blocks))
    stale = []
    for block in blocks:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore" if "# warns" in block["code"] else "error", pm.ProjmortWarning)
            exec(compile(code_of(block), str(page), "exec"), namespace)
        printed = "".join(f"{line.rstrip()}\n" for line in capsys.readouterr().out.splitlines())
        if block["printed"] is not None and not agree(printed, block["printed"]):
            stale.append((block, printed))
    if stale and os.environ.get("PROJMORT_UPDATE_MANUAL"):
        for block, printed in reversed(stale):
            text = text[: block.start("printed")] + printed + text[block.end("printed") :]
        page.write_text(text, "utf-8")
    else:
        assert [printed for _, printed in stale] == [block["printed"] for block, _ in stale]


def test_a_printed_result_may_differ_only_in_its_last_digit():
    assert agree("e65   21.37 in 2040", "e65 21.38 in 2040")
    assert not any(
        agree("e65 21.37 in 2040", other) for other in ["e65 21.39 in 2040", "e65 21.37 in 2041", "e65"]
    )


# The study sets out to show which models project badly.
@pytest.mark.filterwarnings("ignore::projmort.ProjectionWarning")
def test_the_example_on_real_data_runs(reader, monkeypatch, capsys):
    script = ROOT / "examples/uk_improvement_study.py"
    reader(script.read_text("utf-8"))
    monkeypatch.setattr(sys, "argv", [str(script)])
    runpy.run_path(str(script), run_name="__main__")
    assert "Table 1" in capsys.readouterr().out and Path("uk_improvement_study/windows.png").exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    assert not [
        f"{target.name}#{anchor}"
        for target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]


@pytest.mark.parametrize("contents", ["README.md", "docs/index.md"])
def test_the_contents_list_every_page(contents):
    listed = {target.name for target, _ in links(ROOT / contents)} | {"README.md", "index.md"}
    assert not {page.name for page in PAGES} - listed


def test_the_api_page_names_what_exists_and_all_that_a_namespace_holds():
    text = (ROOT / "docs/api.md").read_text("utf-8")
    for name, cell in re.findall(r"(?m)^\| `pm\.(\w+)` \|(.*?)\|", text):
        owner, listed = getattr(pm, name), set(re.findall(r"`(\w+)`", cell))
        if name == "plot":
            listed = set(re.findall(r"`(\w+)", prose(ROOT / "docs/plots.md"))) & set(owner.__all__)
        if hasattr(owner, "__all__"):
            assert listed == set(owner.__all__)
        elif isinstance(owner, type) and not issubclass(owner, Exception):
            assert listed <= {*dir(owner), *getattr(owner, "__dataclass_fields__", ())}
