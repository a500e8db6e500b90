"""R's .rda and .rds files: data frames, matrices, and the data objects of the packages StMoMo and demography.

rdata parses the file. Its objects are taken as plain vectors and lists here, so no R code or class is ever run.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from projmort import limits
from projmort.data import labels
from projmort.data.grid import Notes
from projmort.errors import DataError
from projmort.io.reading.containers.sheets import TOO_BIG, Sheet, from_frame, refusing_damage, require_fields

_SIGNATURE = re.compile(rb"(RD[XAB][23]\r?\n)?(X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d)")
_LATIN_1 = 4


@dataclass(frozen=True)
class _Value:
    """An R object: an array, or a list of other objects."""

    items: Any
    attributes: dict[str, "_Value"]

    def texts(self, attribute: str) -> list[str]:
        value = self.attributes.get(attribute)
        return [] if value is None else [labels.text_of(item) for item in value.items]

    @property
    def fields(self) -> dict[str, "_Value"]:
        if not isinstance(self.items, list):
            return {}
        names = self.texts("names") or [""] * len(self.items)
        return {
            name or str(place + 1): item
            for place, (name, item) in enumerate(zip(names, self.items, strict=True))
        }

    def dimnames(self, axis: int) -> list[str]:
        names = self.attributes.get("dimnames")
        return [] if names is None else [labels.text_of(item) for item in names.items[axis].items]


def is_r_data(content: bytes) -> bool:
    return _SIGNATURE.match(content) is not None


def sheets(content: bytes, file: str, notes: Notes) -> list[Sheet]:
    """A sheet for each table in the file, under its name in R."""
    try:
        from rdata import parser
    except ImportError as error:
        raise DataError(f"{file} is R data, which needs rdata: pip install 'projmort[r]'.") from error
    found: list[Sheet] = []
    is_workspace = content.startswith(b"RD")
    with refusing_damage(file, "R data file"):
        # Without its first line a workspace is one object, a list of pairs.
        body = content.partition(b"\n")[2] if is_workspace else content
        constructors = _bounded(dict(parser.DEFAULT_ALTREP_MAP), file)
        root = parser.parse_data(body, extension=".rds", altrep_constructor_dict=constructors).object
        for name, value in (_pairs(root) if is_workspace else {"": _value(root)}).items():
            for title, frame in _frames(name, value, file, notes):
                limits.require(f"The number of columns in {file}", frame.shape[1], limits.COLUMNS, TOO_BIG)
                require_fields(found, file, frame.size)
                found.append(from_frame(frame, file, title or None))
    if not found:
        raise DataError(
            f"{file} holds no data frame, matrix of ages and years, StMoMoData or demogdata. Save one."
        )
    return found


def _bounded(constructors: dict[bytes, Any], file: str) -> dict[bytes, Any]:
    """R stores a sequence such as 1:1e9 in a few bytes."""
    total = 0

    def bounded(expand: Callable[[Any], Any]) -> Callable[[Any], Any]:
        def expanded(state: Any) -> Any:
            nonlocal total
            total += abs(int(state.value[0]))
            limits.require(f"The number of fields in {file}", total, limits.FIELDS, TOO_BIG)
            return expand(state)

        return expanded

    return {
        name: bounded(each) if name.startswith(b"compact") else each for name, each in constructors.items()
    }


def _text(node: Any) -> str | None:
    while node.info.type.name != "CHAR":
        node = node.referenced_object or node.value
    if node.value is None:
        return None
    try:
        return str(node.value.decode("cp1252" if node.info.gp & _LATIN_1 else "utf-8"))
    except UnicodeDecodeError:
        return str(node.value.decode("cp1252", errors="replace"))


def _pairs(node: Any) -> dict[str, _Value]:
    found = {}
    while node is not None and node.info.type.name == "LIST":
        found[_text(node.tag) or ""], node = _value(node.value[0]), node.value[1]
    return found


def _value(node: Any) -> _Value:
    kind = node.info.type.name
    if kind in ("INT", "REAL", "LGL"):
        return _Value(np.ma.filled(node.value.astype(float), np.nan), _pairs(node.attributes))
    if kind == "STR":
        return _Value(np.array([_text(item) for item in node.value], dtype=object), _pairs(node.attributes))
    if kind == "VEC":
        return _Value([_value(item) for item in node.value], _pairs(node.attributes))
    return _Value([], {})


def _frames(name: str, value: _Value, file: str, notes: Notes) -> Iterator[tuple[str, pd.DataFrame]]:
    fields, source = value.fields, f"{file}, object {name!r}" if name else file
    if "data.frame" in value.texts("class"):
        yield name, pd.DataFrame({key: _column(each) for key, each in fields.items() if _is_vector(each)})
    elif fields.keys() >= {"Dxt", "Ext", "ages", "years"}:
        notes.add(f"{source} is a data object of StMoMo.")
        yield name, _stmomo(fields)
    elif "demogdata" in value.texts("class"):
        if (kind := fields["type"].items[0]) != "mortality" or not fields.keys() >= {"rate", "pop"}:
            notes.add(f"{source} is demography's data of {kind}, without death rates and exposures.")
            return
        notes.add(f"{source} is a data object of demography.")
        yield name, _demography(fields)
    elif len(shape := value.texts("dim")) == 2 and not fields and value.dimnames(0) and value.dimnames(1):
        matrix = pd.DataFrame(
            value.items.reshape(tuple(map(int, shape)), order="F"), columns=value.dimnames(1)
        )
        matrix.insert(0, "", value.dimnames(0))
        yield name, matrix
    else:
        for key, each in fields.items():
            yield from _frames(f"{name}${key}" if name else key, each, file, notes)


def _is_vector(value: _Value) -> bool:
    return not isinstance(value.items, list) and value.texts("dim")[1:] in ([], ["1"])


def _column(value: _Value) -> Any:
    """Factors have their labels, and dates are written out."""
    kinds = value.texts("class")
    if "factor" in kinds:
        return np.array([None, *value.texts("levels")], dtype=object)[np.nan_to_num(value.items).astype(int)]
    if "Date" in kinds or "POSIXct" in kinds:
        moments = pd.to_datetime(value.items, unit="D" if "Date" in kinds else "s", utc=True)
        # R shows a moment in its own time zone, where midnight may be the day before in Greenwich.
        return moments.tz_convert("".join(value.texts("tzone")[:1]) or "UTC").strftime("%Y-%m-%d")
    if "integer64" in kinds:
        whole = value.items.view(np.int64)
        return np.where(whole == np.iinfo(np.int64).min, np.nan, whole)
    return value.items


def _cells(ages: _Value, years: _Value, **matrices: _Value) -> pd.DataFrame:
    """A row for each cell of matrices that have the ages down and the years across."""
    written = [labels.text_of(age) for age in ages.items]
    shape = [str(len(written)), str(len(years.items))]
    if any(matrix.texts("dim") not in (shape, []) for matrix in matrices.values()):
        raise ValueError("its matrices do not have a row for each age and a column for each year")
    # Only the names of the rows say that the last age is open.
    if next(iter(matrices.values())).dimnames(0)[-1:] == [f"{written[-1]}+"]:
        written[-1] += "+"
    cells = {"year": np.repeat(years.items, len(written)), "age": np.tile(written, len(years.items))}
    return pd.DataFrame({**cells, **{name: matrix.items for name, matrix in matrices.items()}})


def _stmomo(fields: dict[str, _Value]) -> pd.DataFrame:
    initial = "type" in fields and fields["type"].items[0] == "initial"
    matrices = {"deaths": fields["Dxt"], "initial_exposure" if initial else "exposure": fields["Ext"]}
    frame = _cells(fields["ages"], fields["years"], **matrices)
    sex = labels.sex_of(next(iter(fields["series"].items), "")) if "series" in fields else None
    return frame.assign(sex=sex) if sex else frame


def _demography(fields: dict[str, _Value]) -> pd.DataFrame:
    rates, lives = fields["rate"].fields, fields["pop"].fields
    role = "sex" if all(map(labels.sex_of, rates)) else "group"
    frame = pd.concat(
        _cells(fields["age"], fields["year"], rates=rates[series], exposure=lives[series]).assign(
            **{role: series}
        )
        for series in rates
    )
    # demography divides by zero where nobody is alive.
    return frame.assign(rates=frame["rates"].mask(frame["exposure"] == 0, 0.0))
