"""Errors and warnings as plain lines, with the library's advice put in terms of flags."""

import ast
import re
import shlex
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import typer

from projmort._arrays import spans
from projmort.errors import ProjmortError

_FLAGS = (
    "clip|cohort|columns|decimal|dispersion|dynamics|encoding|exposure|half_life|jump_off|lookback|"
    "max_iterations|open_top|random|rates|sex|sheet|sum_over|to_age|uncertainty|weights|where|zero_cohort_trend"
)
_TEXT = r"""'[^']*'|"[^"]*\""""
_KEYWORD = re.compile(
    rf"(?<![\w'\"-])({_FLAGS})=(\{{(?:{_TEXT}|[^}}])*\}}|\[(?:{_TEXT}|[^\]])*\]|{_TEXT}|True|False|\d+|(?!\w))"
)
_PHRASES = {
    r"projmort\.model\([^,()]*, ([^()]*)\)": r"\1",
    r" in projmort\.model\b| projmort\.model(?= \w+=)": "",
    r"\bdata\.ungroup\(\)": "--ungroup",
    r"\bprojmort\.backtest\b": "projmort backtest",
    r"\bhigher max_iterations\b": "higher --max-iterations",
    r" Name at most \d+ with groups=\.": "",
    r"\bwith year=": "with --years",
    r"\bwith select\b": "with --ages, --years or --groups",
    r"\bSelect the ages below it\b": "Give --ages below it",
}


def _flag(match: re.Match[str]) -> str:
    name, flag = match[1], "--" + match[1].replace("_", "-")
    if not match[2]:
        return flag
    try:
        value = ast.literal_eval(match[2])
    except (ValueError, SyntaxError):
        return match[0]

    def words(given: object) -> list[str]:
        listed = given if isinstance(given, list) else [given]
        return ["..." if each is ... else shlex.quote(str(each)) for each in listed]

    if isinstance(value, bool):
        return flag if value else f"--no-{flag[2:]}"
    if not isinstance(value, dict):
        return f"{flag} {','.join(words(value)) or 'none'}"
    if name == "weights":
        return f"--{'keep' if any(value.values()) else 'exclude'}-years {spans(value).replace(' ', '')}"
    return " ".join(f"{flag} {words(key)[0]}={word}" for key, each in value.items() for word in words(each))


def in_flags(message: object) -> str:
    text = str(message)
    for phrase, replacement in _PHRASES.items():
        text = re.sub(phrase, replacement, text)
    text = _KEYWORD.sub(_flag, text)
    return text.replace(": only a weight of zero does that", "")


def line(message: object) -> str:
    return " ".join(in_flags(message).splitlines())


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
