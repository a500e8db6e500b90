"""Numbers as people write them: decimal commas, thousands separators and marks for a missing value."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from projmort._advice import Argument, Message
from projmort._arrays import Floats, Ints, some
from projmort.data.grid import SUPPRESSED, Notes
from projmort.errors import DataError
from projmort.io.reading.containers.sheets import Texts

_MISSING = re.compile(
    r"|\.{1,3}|\u2026|:|\?|#?n[/.]?a\.?|<na>|nan|null|none|missing|\\n|#div/0!", re.IGNORECASE
)
_WITHHELD = re.compile(
    r"\*{1,3}|[-\u2013\u2014]{1,2}|[\[(]?(?:[cxzsu~]|low|supp(?:ressed|\.)?|conf(?:idential)?|redacted)[\])]?|"
    r"(?:<=?|\u2264) ?\d+",
    re.IGNORECASE,
)
_SPACING = " '\u00a0\u2009\u202f\u2019"


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}([{thousands}{_SPACING}])(?:\d{{2,3}}\1)*\d{{3}}"
    return re.compile(
        rf"[-+\u2212]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?", re.ASCII
    )


_NUMBER = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_TO_PLAIN = {
    mark: str.maketrans({**dict.fromkeys(_SPACING + other), mark: ".", "\u2212": "-"})
    for mark, other in (".,", ",.")
}


def is_number(text: str) -> bool:
    return bool(_NUMBER["."].fullmatch(text) or _NUMBER[","].fullmatch(text))


def is_mark(text: str) -> bool:
    """Whether the text stands for a missing or suppressed value."""
    return bool(_MISSING.fullmatch(text) or _WITHHELD.fullmatch(text))


def number(text: str, decimal: str) -> float | None:
    return float(text.translate(_TO_PLAIN[decimal])) if _NUMBER[decimal].fullmatch(text) else None


def _thousands_shown(columns: Iterable[Texts], doubtful: set[str]) -> bool:
    """Whether a column mixes 950 with 1,020. Three fixed decimals would be on every number, or vary."""
    for column in columns:
        texts = set(column)
        marked = texts & doubtful
        plain = [text for text in texts if text.isdigit() and text != "0"]
        padded = len(marked) > 60 or any(text.endswith("0") for text in marked)
        if padded and plain and max(map(len, plain)) == 3:
            return True
    return False


def decimal_mark(
    columns: Sequence[Texts],
    separator: str | None,
    counts: tuple[Texts, Texts] | None,
    source: str,
    notes: Notes,
) -> str:
    """The decimal mark of a table. `counts` are its deaths and exposures, if it has both."""
    only: dict[str, list[str]] = {".": [], ",": []}
    doubtful = []
    for text in dict.fromkeys(text for column in columns for text in pd.unique(column)):
        if "." in text or "," in text:
            fitting = [mark for mark in only if _NUMBER[mark].fullmatch(text)]
            if len(fitting) == 1:
                only[fitting[0]].append(text)
            elif fitting:
                doubtful.append(text)
    if only["."] or only[","]:
        # A number that breaks the majority's convention is refused where it stands, with its line.
        mark = max(only, key=lambda mark: len(only[mark]))
        if mark == ",":
            notes.add(f"{source} has decimal commas.")
        return mark
    if not doubtful:
        return "."
    example = doubtful[0]
    shown, other = (",", ".") if "," in example else (".", ",")
    if all(shown in text for text in doubtful):
        thousands = _thousands_shown(columns, set(doubtful))
        if counts is not None and not thousands:
            deaths, lives = (np.array([number(t, shown) for t in column[:5000]], float) for column in counts)
            thousands = bool((deaths > lives).sum() > 0.2 * len(deaths))
        if thousands:
            say = notes.add if separator == "," and shown == "," else notes.announce
            say(f"In {source}, {example} and its like have thousands separators.")
            return other
    if separator in (",", None):
        return "."
    if separator != ";" and all("." in text for text in doubtful):
        notes.announce(
            Message(
                f"In {source}, the point in {example} was read as decimal. If not, pass ",
                Argument("decimal", ","),
                ".",
            )
        )
        return "."
    raise DataError(
        f"In {source}, {example} may have a decimal mark or a thousands separator, and no other number "
        "settles it. Pass ",
        Argument("decimal", shown),
        f" if it means {number(example, shown):g}, or ",
        Argument("decimal", other),
        f" if it means {number(example, other):g}.",
    )


def parse(texts: Texts, lines: Ints, decimal: str, what: str, source: str, notes: Notes) -> Floats:
    """The numbers of a column, NaN where one is missing or suppressed."""
    codes, distinct = pd.factorize(texts)
    values = np.array([number(text, decimal) for text in distinct], dtype=np.float64)
    unread = np.flatnonzero(np.isnan(values))
    if bad := [place for place in unread if not is_mark(distinct[place])]:
        rows = np.flatnonzero(np.isin(codes, bad))
        shown = "; ".join(f"{texts[row][:40]!r} on line {lines[row]}" for row in rows[:3])
        raise DataError(
            f"Cannot read the {what} in {source}: {shown}{' and more' if len(rows) > 3 else ''}. Write plain "
            f"numbers with {decimal!r} as the decimal mark, and leave a missing value blank."
        )
    if withheld := [place for place in unread if _WITHHELD.fullmatch(distinct[place])]:
        notes.announce(
            f"{SUPPRESSED}: {np.isin(codes, withheld).sum():,} of the {what} in {source} are written "
            f"{some([repr(distinct[place]) for place in withheld])}, and were read as missing. If they hide "
            "small counts, leaving them out overstates mortality; if they mean none, write 0."
        )
    return values[codes]
