"""The values of flags: lists, ranges and pairs."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from projmort._arrays import Floats, Ints, spans
from projmort.errors import SettingError

_RANGE = re.compile(r"(\d{1,4})(?:\s*([-\u2013:+])\s*(\d{1,4})?)?", re.ASCII)


def items(texts: Iterable[str] | None, whole: Sequence[object] = ()) -> list[str]:
    """The items of a flag that may be repeated or hold commas. Texts that are among `whole` are not split."""
    kept = set(map(str, whole))
    parts = ([text] if text in kept else map(str.strip, text.split(",")) for text in texts or ())
    return [item for part in parts for item in part]


def _ranges(flag: str, text: str) -> list[tuple[int, int | None]]:
    found = []
    for item in items([text]):
        if (match := _RANGE.fullmatch(item)) is None or (match[3] and int(match[3]) < int(match[1])):
            example = "40-89 or 65,75" if "ages" in flag else "2001-2019 or 2010,2015"
            raise SettingError(
                f"{flag} takes whole numbers or rising ranges, such as {example}, not {text!r}."
            )
        first, dash, last = match.groups()
        found.append((int(first), int(last) if last else None if dash else int(first)))
    return found


def numbers(flag: str, text: str | None) -> list[int]:
    listed: list[int] = []
    for first, last in [] if text is None else _ranges(flag, text):
        if last is None:
            raise SettingError(f"{flag} needs both ends of a range, not {text!r}.")
        listed += range(first, last + 1)
    return sorted(set(listed))


def among(flag: str, text: str | None, available: Ints, widths: Floats | None = None) -> list[int] | None:
    """The data's ages or years within the ranges. Each end must be in the data, and no band may be cut."""
    if text is None:
        return None
    starts = available.tolist()
    ends = starts if widths is None else [*starts, *(available + widths - 1).tolist()]
    chosen = []
    for first, last in _ranges(flag, text):
        if first not in starts or (last is not None and last not in ends):
            banded = widths is not None and (widths[:-1] > 1).any()
            raise SettingError(
                f"{flag} {text} {'cuts a band or ' * bool(banded)}goes outside the data, whose "
                f"{'bands start at' if banded else flag[2:] + ' are'} {spans(starts)}."
            )
        chosen += [value for value in starts if first <= value and (last is None or value <= last)]
    return chosen


def number(flag: str, text: str) -> float:
    """A number that is part of a flag's value."""
    try:
        return float(text)
    except ValueError:
        raise SettingError(f"{flag} takes plain numbers, not {text!r}.") from None


def files(flag: str, texts: list[str] | None) -> dict[str, str]:
    """By sex or group; one file for all has the empty name."""
    if texts and len(texts) == 1 and ("=" not in texts[0] or Path(texts[0]).is_file()):
        return {"": texts[0]}
    return single_pairs(flag, texts, "female=women.xml")


def sheet(text: str | None) -> str | int | None:
    """A sheet's name, or the position of a table. A year is a name."""
    return int(text) if text and text.isdecimal() and len(text) < 3 else text


def fractions(flag: str, text: str) -> list[float]:
    try:
        levels = sorted({float(item) for item in items([text])})
    except ValueError:
        levels = []
    if not levels or not all(0 < level < 1 for level in levels):
        raise SettingError(f"{flag} takes numbers between 0 and 1, such as 0.05,0.5,0.95, not {text!r}.")
    return levels


def pairs(flag: str, texts: Iterable[str] | None, example: str) -> dict[str, list[str]]:
    """NAME=VALUE, repeated or with commas between. A comma that no other pair follows belongs to the value."""
    found: dict[str, list[str]] = {}
    for text in texts or ():
        parts = text.split(",")
        for part in parts if all("=" in part for part in parts) else [text]:
            name, equals, value = map(str.strip, part.partition("="))
            if not (name and equals):
                raise SettingError(f"{flag} takes NAME=VALUE, such as {example}, not {text!r}.")
            found.setdefault(name, []).append(value)
    return found


def single_pairs(flag: str, texts: Iterable[str] | None, example: str) -> dict[str, str]:
    found = pairs(flag, texts, example)
    if twice := [name for name, values in found.items() if len(set(values)) > 1]:
        raise SettingError(f"{flag} gives {twice[0]} twice. Choose one.")
    return {name: values[0] for name, values in found.items()}
