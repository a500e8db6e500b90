"""Whether the parts of a sum contain one another, as causes of death and regions often do."""

import re
from collections.abc import Callable, Sequence
from itertools import permutations

import numpy as np
import pandas as pd

from projmort._advice import Argument, Message
from projmort._arrays import Floats, Ints
from projmort.data import grid, labels
from projmort.data.grid import Notes
from projmort.errors import DataError
from projmort.io.reading.rows import AMOUNT, Rows, describe

# Only the largest parts are compared, two by two.
_MOST_PARTS = 80
# How far, as a share, rounding and suppression may take the sum of the parts from a stated total.
_LEEWAY = 0.01
_GRAND_TOTAL = re.compile(r"(grand)?totals?|overall|insgesamt|totaal|all(?!other).*")
_RESIDUAL = re.compile(r"(?i)\b(other|others|rest|remain\w*|residual|except|excl\w*|non|not|without)\b")
_ICD = re.compile(r"\b([A-Z]\d\d)(?:\.\d)?(?: ?[-\u2013] ?([A-Z]?\d\d)(?:\.\d)?)?\b")
_FILLER = re.compile(
    r"\(.*\)|\b(diseases?|disorders?|of|the|system|all|total|major|certain|causes?|deaths?|[a-z]?\d+)\b|\W"
)
_HEART = r"heart|cardi|coronary|angina|\b(ihd|chd|ami)\b"
_STROKE = r"cerebr|stroke|intracranial|subarachnoid"
_ACCIDENTS = r"accident|transport|traffic|\bfalls\b|drown|unintentional"
_INJURIES = rf"{_ACCIDENTS}|suicide|self.harm|homicide|assault|injur"
# Broad causes, named without filler words, and words in the names of what they contain.
_BROAD_CAUSES = {
    r"circulatory|cardiovascular|cvd": rf"circulat|{_HEART}|{_STROKE}|hypertens|aneurysm|atheroscl",
    r"heart|cardiac": _HEART,
    r"(ischa?emic|coronary)heart|ihd|chd": r"myocardial|heart attack|angina|ischa?emic heart|\bami\b",
    r"cerebrovascular|strokes?": _STROKE,
    r"(malignant)?(neoplasms?|cancers?|tumou?rs?)": r"cancer|neoplasm|tumou?r|leuka?emia|lymphoma|melanoma",
    r"respiratory": r"respiratory dis|lower respir|pneumonia|influenza|asthma|copd|bronchitis|emphysema|obstructive",
    r"digestive": r"liver dis|of (the )?liver$|cirrhosis|ulcer",
    r"external(morbidityandmortality|mortality)?|injur(y|ies)": _INJURIES,
    r"accidents|unintentionalinjuries": _ACCIDENTS,
    r"infectious(andparasitic)?|infections": r"tubercul|\bhiv\b|sepsis|septic|hepatitis",
    r"endocrine(nutritionalandmetabolic)?": r"diabet",
    r"nervous": r"alzheimer|parkinson|sclerosis",
    r"mental(andbehaviou?ral)?": r"dementia",
    r"avoidable(mortality)?": r"preventable|treatable|amenable",
}


def _codes(label: str) -> list[tuple[str, str]]:
    """The ranges of ICD-10 codes in a label."""
    return [(first, (first[0] + last)[-3:] if last else first) for first, last in _ICD.findall(label)]


def _cause_contains(whole: str, part: str) -> bool:
    """By their ICD codes if both have them, and otherwise by their names. 'Other cancers' contains nothing."""
    if _RESIDUAL.search(whole):
        return False
    ours, theirs = _codes(whole), _codes(part)
    if theirs and any(low < high for low, high in ours):
        return all(any(low <= first and last <= high for low, high in ours) for first, last in theirs)
    name = _FILLER.sub("", whole.casefold())
    if not name:
        return re.match(r"(?i)\W*(all|total)\b", whole) is not None
    return any(
        re.fullmatch(broad, name) and re.search(words, part.casefold())
        for broad, words in _BROAD_CAUSES.items()
    )


def _is_known(label: str) -> bool:
    name = _FILLER.sub("", label.casefold())
    return bool(_codes(label)) or any(
        re.fullmatch(broad, name) or re.search(words, label.casefold())
        for broad, words in _BROAD_CAUSES.items()
    )


def check(
    rows: Rows, frame: pd.DataFrame, column: str, keys: Sequence["pd.Series[int]"], notes: Notes
) -> None:
    """Refuse to add parts that overlap. `frame` still has the file's own totals, and `keys` tell its cells apart."""
    by_cell = frame[AMOUNT].groupby(list(keys), sort=False).ngroup()
    sizes = (
        frame[AMOUNT].groupby(frame[column], observed=True).sum().sort_values(ascending=False, kind="stable")
    )
    totals = [
        text for text in sizes.index if labels.is_total(text) and _GRAND_TOTAL.fullmatch(labels.key(text))
    ]
    is_part = ~frame[column].isin([text for text in sizes.index if labels.is_total(text)])
    about = f"In {rows.source}, the values of {column!r}"
    if totals and is_part.any():
        stated = frame[AMOUNT][frame[column] == totals[0]].groupby(by_cell).sum(min_count=1).dropna()
        added = frame[AMOUNT][is_part].groupby(by_cell).sum().reindex(stated.index)
        whole, parts = float(stated[added.notna()].sum()), float(added.sum())
        # Counts that are each rounded, as to a multiple of 3, stray by about the root of their number.
        leeway = min(_LEEWAY * whole + 3 * np.sqrt(is_part.sum()), whole / 5)
        advice = Argument("where", {column: totals[0]})
        if parts > whole + leeway and whole > 0:
            raise DataError(
                f"{about} overlap: their {describe(rows.measure)} add up to {parts:,.0f}, which exceeds the "
                f"{whole:,.0f} of {totals[0]!r}, so some would count twice. Pass ",
                advice,
                ".",
            )
        if whole > 0 and parts >= whole - leeway:
            return
        if whole > 0:
            notes.announce(
                Message(
                    f"{about} add up to only {parts / whole:.0%} of {totals[0]!r}. For the whole, pass ",
                    advice,
                    ".",
                )
            )
    names = [text for text in sizes.index if not labels.is_total(text) and sizes[text] > 0][:_MOST_PARTS]
    kept = frame[column].isin(names)
    table = frame[AMOUNT][kept].groupby([by_cell[kept], frame[column][kept].astype(object)]).sum(min_count=1)
    if len(names) > 1:
        _check_parts(rows, column, table.unstack(fill_value=0)[names], about, notes)


def _check_parts(rows: Rows, column: str, table: pd.DataFrame, about: str, notes: Notes) -> None:
    """`table` has a row for each cell, and a column for each part from the largest down."""
    names, values = list(table.columns), table.to_numpy(float)
    # Rounding may put a part a little above its whole in a few cells.
    covers = np.array([(values > values[:, [place]]).mean(axis=0) <= 0.02 for place in range(len(names))])
    np.fill_diagonal(covers, False)
    pairs = [(names[a], names[b]) for a, b in permutations(range(len(names)), 2) if covers[a, b]]
    tests: list[Callable[[str, str], bool]] = [rows.tables[0].layout.contains]
    tests += [_cause_contains] * (rows.measure == "deaths")
    nested = [pair for pair in pairs if any(test(*pair) for test in tests)]
    named = len(nested)
    for place, name in enumerate(names):
        nested += [(name, names[part]) for part in _addends(values, place, np.flatnonzero(covers[place]))]
    if nested:
        whole, part = nested[0]
        outermost = [name for name in names if name not in {part for _, part in nested}] or [whole]
        how = f"contains {part!r}" if named else f"is the sum of {part!r} and others"
        complete = len(names) < _MOST_PARTS
        raise DataError(
            f"{about} overlap: {whole!r} {how}, so adding them all would "
            "count twice. Keep those that do not overlap, as ",
            Argument(
                "where", {column: outermost[0] if len(outermost) == 1 else outermost if complete else [...]}
            ),
            ".",
        )
    doubtful = [pair for pair in pairs if not all(map(_is_known, pair))]
    if doubtful and column in rows.causes and not any(map(_RESIDUAL.search, names)):
        notes.announce(
            Message(
                f"{about} were added as if none overlaps another, which the file does not show. If {doubtful[0][0]!r} "
                f"contains {doubtful[0][1]!r}, say, deaths count twice: list those to add, as ",
                Argument("where", {column: [...]}),
                ".",
            )
        )


def _addends(values: Floats, whole: int, smaller: Ints) -> list[int]:
    """The parts that add up to this one in every cell, as its regions do to 'England', whatever they are called."""
    rows = values[np.isfinite(values).all(axis=1)][:5000]
    if len(smaller) < 2 or len(np.unique(rows[:, whole])) < 4:
        return []
    target, others = rows[:, whole], rows[:, smaller]
    candidates = [np.ones(len(smaller), bool)] if len(smaller) == values.shape[1] - 1 else []
    if len(rows) > 2 * len(smaller):
        weights, _, rank, _ = np.linalg.lstsq(others, target, rcond=None)
        # Parts that are in proportion to one another can add up by chance.
        candidates += [weights > 0.5] * int(rank == len(smaller))
    for chosen in candidates:
        if chosen.sum() > 1 and np.allclose(
            others[:, chosen].sum(axis=1), target, rtol=2 * grid.ROUNDING, atol=0
        ):
            return list(smaller[chosen])
    return []
