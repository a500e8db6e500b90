"""Errors and warnings as plain lines, with the library's advice put in terms of flags."""

import shlex
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

import typer

from projmort._advice import Advice, Argument, Message, Wording
from projmort._arrays import spans
from projmort.errors import ProjmortError, collected_warnings, warn
from projmort.report.output import Invocation

# The flags of the command that is running, as the names of arguments.
FLAGS: ContextVar[Collection[str] | None] = ContextVar("flags", default=None)


@dataclass(frozen=True)
class _OfFile(Argument):
    """Advice on reading another file than the main one, whose flags start with its `role`."""

    role: str = ""


def _words(given: object) -> list[str]:
    return [
        "..." if each is ... else shlex.quote(str(each))
        for each in (given if isinstance(given, list) else [given])
    ]


def _flag(advice: Advice) -> str:
    if isinstance(advice, Wording):
        return advice.in_shell
    name, value = f"{advice.role}_{advice.name}" if isinstance(advice, _OfFile) else advice.name, advice.value
    if name == "weights" and isinstance(value, dict):
        name, value = f"{'keep' if any(value.values()) else 'exclude'}_years", spans(value).replace(" ", "")
    if (known := FLAGS.get()) is not None and name not in known:
        return f"{advice} (in Python: this command has no flag for it)"
    flag = "--" + name.replace("_", "-")
    if value is ...:
        return flag
    if isinstance(value, bool):
        return flag if value else f"--no-{flag[2:]}"
    if not isinstance(value, dict):
        return f"{flag} {','.join(_words(value)) or 'none'}"
    return " ".join(f"{flag} {_words(key)[0]}={word}" for key, each in value.items() for word in _words(each))


def in_flags(message: object) -> str:
    return Message(message).rendered(_flag)


def line(message: object) -> str:
    return " ".join(in_flags(message).splitlines())


@contextmanager
def reading(role: str, opening: str) -> Iterator[None]:
    """Errors and warnings say which file they are about, and their advice names that file's own flags."""

    def own(part: object) -> object:
        if part == Wording("year=", "--years"):
            part = Argument("year")
        if not isinstance(part, Argument) or part.name.startswith(role):
            return part
        return _OfFile(part.name, part.value, role)

    def reworded(message: object) -> Message:
        return Message(opening, *map(own, Message(message).parts))

    try:
        with collected_warnings() as caught:
            yield
    except ProjmortError as error:
        raise type(error)(reworded(error)) from error
    for warning in caught:
        warn(reworded(warning), type(warning))


class Warnings:
    """The warnings so far, each once."""

    def __init__(self, caught: list[warnings.WarningMessage]) -> None:
        self._caught = caught

    def drop(self, shown: Iterable[str]) -> None:
        """Forget those that the command has shown in another way."""
        texts = set(shown)
        self._caught[:] = [each for each in self._caught if str(each.message) not in texts]

    def __call__(self) -> list[str]:
        texts = (line(each.message) for each in self._caught)
        no_glyph = (
            "Some characters of the labels are missing from the charts' font. The tables are not affected."
        )
        return list(dict.fromkeys(no_glyph if text.startswith("Glyph ") else text for text in texts))


def invocation(context: typer.Context, inputs: Mapping[str, Path], so_far: Warnings) -> Invocation:
    """What the report needs to know of the command."""
    return Invocation(context.obj or [], inputs, so_far, in_flags)


@contextmanager
def reported() -> Iterator[Warnings]:
    """Bad input ends the command with one message. Warnings follow a command that succeeds."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        for category in (UserWarning, RuntimeWarning):
            warnings.simplefilter("always", category)
        so_far = Warnings(caught)
        try:
            yield so_far
        except (ProjmortError, MemoryError) as error:
            lacking = "There is not enough memory. Use fewer paths, years, ages or groups."
            typer.echo(f"Error: {lacking if isinstance(error, MemoryError) else line(error)}", err=True)
            raise typer.Exit(1) from None
    for text in so_far():
        typer.echo(f"Warning: {text}", err=True)
