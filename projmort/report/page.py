"""The one report: a summary in plain words of each job that was run into a folder, then a chapter for each.

The page is its own store. Each chapter is an `article` that carries its summary as data, so a later job can take
over the others' chapters as they stand.
"""

from __future__ import annotations

import base64
import html
import json
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cache
from importlib.resources import files
from typing import Any

# In the order of an actuary's work, which is that of the chapters.
JOBS = ("run", "basis", "experience", "value", "capital", "inequality")

# All text in a chapter is escaped, so none can pass for these tags.
_ARTICLE = re.compile(r'<article id="\w+" data-entry="([^"]*)">\n(.*?)</article>', re.DOTALL)
# The characters of a table that fit across a phone.
_PHONE_WIDTH = 42


@dataclass(frozen=True)
class Table:
    """The first cell of a row names it. A cell is text, or a figure with its interval. All text is escaped."""

    title: str
    header: Sequence[object]
    rows: Sequence[Sequence[object]]
    note: str = ""
    kind: str = "table"

    @property
    def wide(self) -> bool:
        """Whether the columns are too many for a phone, even with one word to a line."""
        columns = zip(self.header, *self.rows, strict=False)
        return sum(2 + max(map(_longest_word, column)) for column in columns) > _PHONE_WIDTH


def _longest_word(cell: object) -> int:
    text = " ".join(cell) if isinstance(cell, tuple) else str(cell)
    return max(map(len, text.split()), default=0)


@dataclass(frozen=True)
class Picture:
    """The title is read out in place of the picture, which has its own. `pdf` is for a file of its own."""

    title: str
    png: bytes
    pdf: bytes = b""
    kind: str = "picture"

    @property
    def source(self) -> str:
        """The picture as an address that holds it whole."""
        return f"data:image/png;base64,{base64.b64encode(self.png).decode()}"


@dataclass(frozen=True)
class Omission:
    """In place of a part that the data cannot give."""

    title: str
    reason: str
    kind: str = "omission"


@dataclass(frozen=True)
class Text:
    """A paragraph; with `kind="listing"`, preformatted lines; with `kind="finding"`, something to look at."""

    text: str
    kind: str = "paragraph"


@dataclass(frozen=True)
class Pending:
    """Parts that are slow to make, or that the data may not give. `Invocation.finished` makes them."""

    title: str
    make: Callable[[], Part | Sequence[Part]]


Part = Table | Picture | Omission | Text | Pending


@dataclass(frozen=True)
class Section:
    """With `paired`, pictures stand two abreast where there is room. A section without parts is left out."""

    title: str
    parts: Sequence[Part]
    paired: bool = False


@dataclass(frozen=True)
class Chapter:
    """What one job has to say. `lead` says what it is of, and `alert` why to distrust it."""

    title: str
    lead: str
    summary: Sequence[str]
    sections: Sequence[Section]
    settings: Mapping[str, object]
    alert: str = ""


@dataclass(frozen=True)
class Entry:
    """A chapter as it stands in the page. `reads` has the checksum of each input that lay in the same folder."""

    job: str
    title: str
    lead: str
    summary: Sequence[str]
    alert: str
    synthetic: bool
    warnings: Sequence[str]
    contents: Sequence[str]
    reads: Mapping[str, str | None]
    body: str

    @property
    def data(self) -> str:
        """All but the body, as JSON."""
        return json.dumps({name: value for name, value in asdict(self).items() if name != "body"})


@cache
def _template(name: str) -> Any:
    import jinja2

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["anchor"] = lambda title: "-".join(re.findall(r"\w+", title.lower()))
    return environment.from_string(files(__package__).joinpath(name).read_text("utf-8"))


def entry(job: str, chapter: Chapter, record: Mapping[str, Any], reads: Mapping[str, str | None]) -> Entry:
    """Set a chapter in HTML, ending with the `record` of how to repeat its job."""
    sections = [section for section in chapter.sections if section.parts]
    return Entry(
        job=job,
        title=chapter.title,
        lead=chapter.lead,
        summary=list(chapter.summary),
        alert=chapter.alert,
        synthetic=record["synthetic"],
        warnings=record["warnings"],
        contents=[*(section.title for section in sections), "Settings"],
        reads=reads,
        body=_template("chapter.html").render(**record, job=job, sections=sections),
    )


def entries(page: bytes) -> list[Entry]:
    """The chapters of a report. A page that is no report of ours, or is damaged, has none."""
    try:
        text = page.decode().replace("\r\n", "\n")
        found = [Entry(**json.loads(html.unescape(data)), body=body) for data, body in _ARTICLE.findall(text)]
    except (ValueError, TypeError):
        return []
    return found if len(found) == text.count("<article") and all(each.job in JOBS for each in found) else []


def rendered(chapters: Iterable[Entry], changed: Mapping[str, Sequence[str]]) -> bytes:
    """One self-contained HTML file. `changed` names, by job, the inputs that are no longer as it read them."""
    ordered = sorted(chapters, key=lambda each: JOBS.index(each.job))
    text: str = _template("report.html").render(chapters=ordered, changed=changed)
    return text.encode(errors="backslashreplace")
