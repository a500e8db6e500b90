"""PxWeb, in which the Nordic offices and others publish: labels with units, and headings such as 'Males 2021'."""

import re
from collections.abc import Sequence

import numpy as np

from projmort.data import labels
from projmort.data.grid import Notes
from projmort.io.reading.containers.sheets import Sheet
from projmort.io.reading.publishers import shapes
from projmort.io.reading.publishers.shapes import Tidy
from projmort.io.reading.tables import times
from projmort.io.reading.tables.finding import Layout, each, filled_down
from projmort.io.reading.tables.header_rows import Rows
from projmort.io.reading.tables.headers import VALUE

# English, Swedish, Norwegian, Danish, Icelandic and Finnish, as `labels.key` spells them.
_NAMES = {
    "age": "age alder aldur ika",
    "sex": "sex kon kjønn køn kyn sukupuoli",
    "year": "year ar vuosi tid",
    "male": "menn mænd karlar miehet",
    "female": "kvinnor kvinner kvinder konur naiset",
    "total": "totalt alls yhteensa ialt beggekjønn badakonen",
    "deaths": "doda døde danir kuolleet",
    "population": "folkmangd medelfolkmangd folkemengde befolkning mannfjoldi meðalmannfjoldi vaesto keskivakiluku",
}
_OURS = {theirs: ours for ours, spellings in _NAMES.items() for theirs in spellings.split()}
_BY = re.compile(r"(?i).+ (?:by|efter|etter|eftir|muuttujina) ")
_AGE_WORDS = {
    r"^(on|in) 1st year$|^á 1\. ári$": "0",
    r"^\d{3}\+? (?=\d)": "",
    r" ?\b(år|ára|árs|vuotta)\b": "",
    r"(eller|og) (eldre|äldre|eldri|over|derover|mer)$|(?<=\d) ?-$": "+",
    r"^- ?(?=\d)": "0-",
}
_YEAR = re.compile(r"(?<!\S)\d{4}(?:-\d{4})?(?!\S)")


def _variable(name: str) -> str:
    return _OURS.get(labels.key(name[:40]), name)


def _plain(text: str) -> str:
    if (ours := _OURS.get(labels.key(text).lstrip("012"))) in ("male", "female", "total"):
        return str(ours)
    age = " ".join(text.split())
    for theirs, ours in _AGE_WORDS.items():
        age = re.sub(theirs, ours, age, flags=re.IGNORECASE)
    return age if labels.age_of(age) else text


def _stub(names: Sequence[str], row: Sequence[str]) -> int:
    """The number of columns of labels: up to the first heading with a year, or else to the first number."""
    known = max(place for place, name in enumerate(names) if _variable(name) in ("age", "sex", "year"))
    rest = range(known + 1, len(names))
    dated = (place for place in rest if _YEAR.search(names[place]))
    return next(dated, 0) or next((place for place in rest if shapes.is_value(row[place])), len(names))


def header(rows: Rows) -> int | None:
    """Ages with their unit under a title 'Deaths by ...', or without a title in words that only PxWeb uses."""
    top = next((row for row, cells in enumerate(rows[:10]) if "age" in map(_variable, cells[:10])), None)
    if top is None or any(sum(map(bool, cells)) > 2 for cells in rows[:top]):
        return None
    names = rows[top][: shapes.width_of(rows[top])]
    body = [row for row in rows[top + 1 :] if len(row) >= len(names) and any(row[1:])]
    if not body or not all(names):
        return None
    place, stub = list(map(_variable, names)).index("age"), _stub(names, body[0])
    if stub == len(names) or not all(row[0] and shapes.is_value(row[stub]) for row in body[:5]):
        return None
    across = names[stub:]
    dated = all(map(_YEAR.search, across))
    named = all(labels.sex_of(_plain(name)) or _variable(name) in ("deaths", "population") for name in across)
    if not (dated or named or len(across) == 1):
        return None
    ages = {row[place] for row in body}
    if labels.key(names[place]) != "age" or any(
        labels.age_of(_plain(age)) for age in ages if not labels.age_of(age)
    ):
        return top
    units = any(re.fullmatch(r"\d+ years?", age) for age in ages)
    if title := next((cells[0] for cells in rows[:top] if _BY.match(cells[0])), None):
        return top if units or title.endswith("Information") else None
    return top if units and dated and not all(map(times.is_time, across)) else None


def tidy(sheet: Sheet, top: int, notes: Notes) -> Tidy:
    names = sheet.cells[top, : shapes.width_of(sheet.cells[top])].tolist()
    rows = top + 1 + np.flatnonzero(each(sheet.cells[top + 1 :, 1:], bool).any(axis=1))
    rows = rows[(sheet.cells[rows] != sheet.cells[top]).any(axis=1)]
    whole = shapes.under_header(sheet, top, rows)
    stub = _stub(names, whole.iloc[0].tolist())
    across = len(names) - stub
    dimensions = [
        (_variable(name), np.repeat(filled_down(whole[name].to_numpy(object)), across))
        for name in names[:stub]
    ]
    headings = np.array([_parts(name) for name in names[stub:]], dtype=object)
    if headings[:, 1].any():
        # Beside 'Males 2021', 'Total 2021' is of both sexes.
        headings = np.array(
            [_parts(name, ("male", "female", "total")) for name in names[stub:]], dtype=object
        )
    if len(set(headings[:, 2])) > 1:
        headings[:, 2] = shapes.mapped(headings[:, 2], _variable)
    dimensions += [("", np.tile(texts, len(rows))) for texts in headings.T]
    values = (VALUE, whole.to_numpy(object)[:, stub:].ravel())
    frame, common = shapes.long_frame(dimensions, values, np.repeat(sheet.lines[rows], across), _plain)
    title = f"{shapes.text_of(sheet.cells[:top])} {common}"
    # The general reader takes the measure from the title, but knows only its English name.
    english = set(map(_variable, title.split())) & {"deaths", "population"}
    return Tidy(frame, " ".join([title, *sorted(english)]), Layout("PxWeb", contains=_contains))


def _parts(heading: str, sexes: Sequence[str] = ("male", "female")) -> tuple[str, str, str]:
    """The year, the sex and the rest of a heading."""
    year = match[0] if (match := _YEAR.search(heading)) else ""
    words = re.sub("(?i)both sexes|begge kjønn|båda könen", "Total", heading.replace(year, "", 1)).split()
    sex = next((word for word in words if len(word) > 2 and labels.sex_of(_plain(word)) in sexes), "")
    return year, sex, " ".join(words).replace(sex, "", 1).strip()


def _contains(whole: str, part: str) -> bool:
    """By the codes in front of the names: '00 Sweden' holds '01 Stockholm county', which holds '0180 Stockholm'."""
    ours, theirs = (re.match(r"(\d{2,}) \S", text) for text in (whole, part))
    if not ours or not theirs:
        return False
    return not ours[1].strip("0") or (theirs[1].startswith(ours[1]) and len(theirs[1]) > len(ours[1]) + 1)
