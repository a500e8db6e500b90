"""The one report: a summary in plain words, then the sections of the job that was run, then how to repeat it."""

from __future__ import annotations

import base64
import hashlib
import platform
import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from typing import Any

from projmort._version import __version__
from projmort.errors import ProjmortError

_LIBRARIES = ("numpy", "scipy", "pandas", "patsy", "matplotlib")


@dataclass(frozen=True)
class Table:
    """The first cell of a row names it. A cell is text, or a figure with its interval. All text is escaped."""

    title: str
    header: Sequence[object]
    rows: Sequence[Sequence[object]]
    note: str = ""
    kind: str = "table"


@dataclass(frozen=True)
class Picture:
    title: str
    png: bytes
    kind: str = "picture"

    @property
    def source(self) -> str:
        return f"data:image/png;base64,{base64.b64encode(self.png).decode()}"


@dataclass(frozen=True)
class Omission:
    title: str
    reason: str
    kind: str = "omission"


@dataclass(frozen=True)
class Text:
    """A paragraph; with `kind="listing"`, preformatted lines; with `kind="finding"`, something to look at."""

    text: str
    kind: str = "paragraph"


Part = Table | Picture | Omission | Text


@dataclass(frozen=True)
class Section:
    """With `paired`, pictures stand two abreast where there is room."""

    title: str
    parts: Sequence[Part]
    paired: bool = False

    @property
    def anchor(self) -> str:
        return "-".join("".join(filter(str.isalnum, word)) for word in self.title.lower().split())


@dataclass(frozen=True)
class Invocation:
    """How a command was called. `warnings` gives those so far, and `worded` puts a message's advice as flags."""

    command: Sequence[str]
    inputs: Mapping[str, Path]
    warnings: Callable[[], list[str]]
    worded: Callable[[object], str]

    def attempt(self, title: str, make: Callable[[], Part | Sequence[Part] | bytes]) -> list[Part]:
        """A part that these data cannot give is named with its reason, and does not cost the rest. Bytes are a PNG."""
        try:
            made = make()
        except ProjmortError as error:
            return [Omission(title, self.worded(error))]
        if isinstance(made, bytes):
            return [Picture(title, made)]
        return [made] if isinstance(made, Part) else list(made)

    def record(self, settings: Mapping[str, object]) -> dict[str, Any]:
        """All that it takes to repeat the command, as plain data."""
        return {
            "synthetic": bool(settings.get("synthetic")),
            "command": shlex.join(self.command),
            "settings": {name: "inf" if value == float("inf") else value for name, value in settings.items()},
            "inputs": {
                role: {"file": str(path), "sha256": checksum(path)} for role, path in self.inputs.items()
            },
            "versions": {
                "projmort": __version__,
                "python": platform.python_version(),
                **{name: version(name) for name in _LIBRARIES},
            },
        }

    def page(
        self,
        title: str,
        summary: Sequence[str],
        sections: Sequence[Section],
        settings: Mapping[str, object],
        *,
        lead: str = "",
        alert: str = "",
    ) -> bytes:
        """One self-contained HTML file. `lead` says what it is of, and `alert` why to distrust it."""
        import jinja2

        environment = jinja2.Environment(
            autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
        )
        template = environment.from_string(files(__package__).joinpath("report.html").read_text("utf-8"))
        text = template.render(
            **self.record(settings),
            title=title,
            lead=lead,
            alert=alert,
            summary=summary,
            sections=[section for section in sections if section.parts],
            warnings=self.warnings(),
        )
        return text.encode(errors="backslashreplace")


def checksum(path: Path) -> str | None:
    """None for what cannot be read again, such as a pipe."""
    try:
        if not path.is_file():
            return None
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None
