"""A job's output: its own files, its chapter of the folder's one report, and the record of how to repeat it."""

from __future__ import annotations

import hashlib
import json
import os
import platform
import shlex
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from importlib.metadata import version
from itertools import count
from pathlib import Path
from typing import Any

import pandas as pd

from projmort._version import __version__
from projmort.errors import ProjmortError, ProjmortWarning, warn
from projmort.io.folder import Content, Folder
from projmort.io.writing import PathLike, csv_bytes
from projmort.report import page
from projmort.report.page import Chapter, Omission, Part, Pending, Section
from projmort.report.words import SYNTHETIC
from projmort.report.workers import results_of

REPORT = "report.html"
_LIBRARIES = ("numpy", "scipy", "pandas", "patsy", "matplotlib")


@dataclass(frozen=True)
class Invocation:
    """How a command was called. `warnings` gives those so far, and `worded` puts a message's advice as flags."""

    command: Sequence[str]
    inputs: Mapping[str, Path]
    warnings: Callable[[], list[str]]
    worded: Callable[[object], str]

    def finished(self, sections: Sequence[Section]) -> list[Section]:
        """With every pending part made."""
        waiting = [part for section in sections for part in section.parts if isinstance(part, Pending)]
        made = iter(results_of([partial(self._attempt, part) for part in waiting]))
        return [
            replace(
                section,
                parts=[
                    each
                    for part in section.parts
                    for each in (next(made) if isinstance(part, Pending) else [part])
                ],
            )
            for section in sections
        ]

    def _attempt(self, part: Pending) -> list[Part]:
        """A part that these data cannot give is named with its reason, and does not cost the rest."""
        try:
            made = part.make()
        except ProjmortError as error:
            return [Omission(part.title, self.worded(error))]
        return [made] if isinstance(made, Part) else list(made)

    @cached_property
    def _sources(self) -> dict[str, Any]:
        return {
            "inputs": {
                role: {"file": str(path), "sha256": checksum(path)} for role, path in self.inputs.items()
            },
            "versions": {
                "projmort": __version__,
                "python": platform.python_version(),
                **{name: version(name) for name in _LIBRARIES},
            },
        }

    def record(self, settings: Mapping[str, object]) -> dict[str, Any]:
        """All that it takes to repeat the command, as plain data."""
        return {
            "synthetic": bool(settings.get("synthetic")),
            "command": shlex.join(self.command),
            "settings": {name: "inf" if value == float("inf") else value for name, value in settings.items()},
            **self._sources,
            "warnings": self.warnings(),
        }


class Output:
    """Made before the work starts, so that a folder that cannot take the files `names` is refused at once."""

    def __init__(self, job: str, path: PathLike, names: Iterable[str], invocation: Invocation) -> None:
        self.job, self.invocation = job, invocation
        self._names, self._record = (*names, REPORT), f"{job}.json"
        self._folder = Folder(path, (*self._names, self._record), invocation.inputs.values())
        self.path = self._folder.path

    def write(self, chapter: Chapter, files: Mapping[str, Content]) -> list[str]:
        """Write all of the job's files or none, and name them. Other jobs' chapters stay in the report.

        A chapter without sections only takes the job's earlier one out of the report.
        """
        chapter = replace(chapter, sections=self.invocation.finished(chapter.sections))
        files, earlier = dict(files), self._earlier_report()
        found = page.entries(earlier)
        # The report of `run` has always replaced whatever had its name.
        if earlier and not found and self.job != "run":
            names = (f"report-{number}.html" for number in count(1))
            files[aside := next(name for name in names if not os.path.lexists(self.path / name))] = earlier
            warn(f"The earlier {REPORT} could not be added to, so it is kept as {aside}.", ProjmortWarning)
        record = self.invocation.record(chapter.settings)
        chapters = [each for each in found if each.job != self.job]
        if chapter.sections:
            chapters.append(page.entry(self.job, chapter, record, self._reads(record)))
        gone = [name for name in self._left_by_last_time() if name not in files]
        if chapters:
            gone = [name for name in gone if name != REPORT]
            files[REPORT] = partial(self._write_report, chapters, gone)
        files[self._record] = partial(_write_record, record, list(files))
        self._folder.write(files, remove=gone)
        return list(files)

    def _earlier_report(self) -> bytes:
        try:
            return (self.path / REPORT).read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return b""
        except OSError as error:
            raise self._folder._failure(error) from error

    def _reads(self, record: Mapping[str, Any]) -> dict[str, str | None]:
        here = self.path.resolve()
        paths = ((Path(each["file"]).resolve(), each["sha256"]) for each in record["inputs"].values())
        return {path.name: known for path, known in paths if path.parent == here}

    def _write_report(self, chapters: Sequence[page.Entry], gone: Sequence[str], path: Path) -> None:
        """A chapter is out of date if its job read a file of this folder that has since been replaced."""

        def now(name: str) -> str | None:
            return None if name in gone else checksum(path.with_name(name)) or checksum(self.path / name)

        changed = {
            each.job: [name for name, known in each.reads.items() if now(name) != known] for each in chapters
        }
        for job, names in changed.items():
            if names:
                warn(
                    f"The report's chapter from projmort {job} is out of date, because {', '.join(names)} has "
                    "changed. Run that job again.",
                    ProjmortWarning,
                )
        path.write_bytes(page.rendered(chapters, changed))

    def _left_by_last_time(self) -> list[str]:
        """Files that this job wrote and nobody has changed since. Left in place, they would pass for new."""
        try:
            listed = json.loads((self.path / self._record).read_bytes())["files"]
            return [
                name for name in self._names if name in listed and listed[name] == checksum(self.path / name)
            ]
        except (OSError, ValueError, LookupError, TypeError):
            return []


def _write_record(record: Mapping[str, Any], names: Sequence[str], path: Path) -> None:
    files = {name: checksum(path.with_name(name)) for name in names}
    path.write_text(json.dumps({**record, "files": files}, indent=1, default=str) + "\n")


def checksum(path: Path) -> str | None:
    """None for what cannot be read again, such as a pipe."""
    try:
        if not path.is_file():
            return None
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None


def table_bytes(table: pd.DataFrame, synthetic: bool) -> bytes:
    """A last column marks synthetic data, for a comment line would trip up readers of plain CSV."""
    return csv_bytes(table.assign(data="synthetic") if synthetic else table, float_format="%.10g")


def about(
    invocation: Invocation,
    settings: Mapping[str, object],
    summary: Iterable[str],
    notes: Iterable[object] = (),
) -> pd.DataFrame:
    """A workbook's sheet of what was found, what to check, and how to repeat it."""
    record = invocation.record(settings)
    rows = [("data", SYNTHETIC)] * record["synthetic"]
    rows += [("summary", line) for line in summary]
    rows += [("warning", line) for line in record["warnings"]]
    rows += [("note", invocation.worded(note)) for note in notes]
    rows += [(name, str(value)) for name, value in settings.items() if value is not None]
    rows += [
        (f"{role} {key}", value) for role, each in record["inputs"].items() for key, value in each.items()
    ]
    rows += [("command", record["command"]), ("projmort", record["versions"]["projmort"])]
    return pd.DataFrame(rows, columns=["item", "value"])
