"""The tables of the Society of Actuaries' library, from XTbML or from its export to a spreadsheet."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from projmort import limits
from projmort.data import labels
from projmort.data.grid import Notes
from projmort.errors import DataError
from projmort.io.reading.containers.delimited import decode
from projmort.io.reading.containers.sheets import Sheet

_AXES = {"attained age": "age", "calendar year": "year"}

_Cell = tuple[tuple[str, ...], str]


@dataclass(frozen=True)
class Part:
    """One table of a file. `values` are as written, under their place on each of the `axes`, such as age."""

    description: str
    axes: tuple[str, ...]
    values: dict[tuple[str, ...], str]

    def points(self, axis: str) -> list[str]:
        place = self.axes.index(axis)
        return list(dict.fromkeys(key[place] for key in self.values))


@dataclass(frozen=True)
class Document:
    """`kind` is the library's content type, such as 'Annuitant Mortality' or 'Projection Scale'."""

    name: str
    kind: str
    description: str
    comments: str
    tables: tuple[Part, ...]


def _part(file: str, description: str, names: Iterable[str], scaling: str, cells: Iterable[_Cell]) -> Part:
    if not re.fullmatch(r"0*([.,]0*)?", scaling):
        raise DataError(
            f"{file} has the scaling factor {scaling!r}. Write plain probabilities, with a factor of 0."
        )
    axes = tuple(_AXES.get(name.casefold(), name.casefold()) for name in names)
    values: dict[tuple[str, ...], str] = {}
    for key, text in cells:
        if len(key) != len(axes):
            raise DataError(f"The values in {file} do not match its axes. Download or export it again.")
        if key in values:
            place = ", ".join(f"{axis} {point!r}" for axis, point in zip(axes, key, strict=True))
            raise DataError(f"{file} gives {place} twice. Keep one value for each.")
        values[key] = text
    if not values:
        raise DataError(f"A table in {file} has no values. Download or export it again.")
    return Part(description, axes, values)


def is_xml(content: bytes) -> bool:
    start = content[:400].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").lower()
    return start.startswith((b"<?xml", b"<xtbml", b"<!--", b"<!doctype xtbml"))


class _Builder(ElementTree.TreeBuilder):
    def doctype(self, name: str, pubid: str | None, system: str | None) -> None:
        # Entities declared in one can expand without bound, and XTbML needs none.
        raise ElementTree.ParseError("it has a DOCTYPE, which must be removed")


def _root(file: str, content: bytes, encoding: str | None, notes: Notes) -> Element:
    limits.require(
        f"The number of tags in {file}", content.count(b"<"), limits.XML_TAGS, "Keep one table in it."
    )
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']((?!(?i:utf))[\w-]+)", content)
    text = decode(content, file, encoding or (declared[1].decode() if declared else None), notes).lstrip()
    try:
        root = ElementTree.fromstring(text, ElementTree.XMLParser(target=_Builder()))
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise DataError(f"{file} is not well-formed XTbML: {error}. Download or export it again.") from error
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    if root.tag != "XTbML" or root.find("Table") is None:
        raise DataError(f"{file} is XML, but holds no XTbML table. Save the table as XTbML, CSV or .xlsx.")
    return root


def _text(element: Element, path: str) -> str:
    return (element.findtext(path) or "").strip()


def _xml_part(file: str, table: Element) -> Part:
    axes = list(table.iter("AxisDef"))
    # The CMI's tables declare an axis of one duration, and list their values without it.
    fixed = [_text(axis, "MinScaleValue") for axis in axes]
    fixed = [
        low if low == _text(axis, "MaxScaleValue") else "" for low, axis in zip(fixed, axes, strict=True)
    ]

    def key(outer: str | None, inner: str) -> tuple[str, ...]:
        if len(axes) == 2 and outer is not None:
            return outer.strip(), inner
        if len(axes) == 2 and any(fixed):
            return (inner, fixed[1]) if fixed[1] else (fixed[0], inner)
        return (inner,)

    cells = (
        (key(outer.get("t"), cell.get("t", "").strip()), (cell.text or "").strip())
        for outer in table.findall("Values/Axis")
        for cell in outer.iter("Y")
    )
    names = [_text(axis, "AxisName") or axis.get("id", "").strip() for axis in axes]
    description, scaling = (_text(table, f"MetaData/{tag}") for tag in ("TableDescription", "ScalingFactor"))
    return _part(file, description, names, scaling, cells)


def parse(file: str, content: bytes, encoding: str | None, notes: Notes) -> Document:
    """What an XTbML file says of itself, and its tables, whatever they hold."""
    root = _root(file, content, encoding, notes)
    name, kind, description, comments = (
        _text(root, f"ContentClassification/{tag}")
        for tag in ("TableName", "ContentType", "TableDescription", "Comments")
    )
    tables = tuple(_xml_part(file, table) for table in root.findall("Table"))
    return Document(name or file, kind, description, comments, tables)


def is_export(rows: Iterable[Iterable[str]]) -> bool:
    """Whether rows are those of the library's export, which begins each with the name of an XTbML field."""
    fields = {labels.key(next(filter(None, row), "")) for row in rows}
    return {"tablename", "table"} <= fields and bool({"contenttype", "tableidentity"} & fields)


def _fields(rows: list[list[str]]) -> dict[str, list[str]]:
    return {labels.key(row[0].rpartition(">")[2]): list(filter(None, row[1:])) for row in rows}


def _sheet_part(file: str, rows: list[list[str]]) -> Part:
    top = next((place for place, row in enumerate(rows) if labels.key(row[0]) == "rowcolumn"), len(rows) - 1)
    fields = _fields(rows[:top])
    names = fields.get("axisname") or fields.get("id", [])
    head, body = rows[top], [row for row in rows[top + 1 :] if any(row[1:])]
    if any(text and not point for row in body for point, text in zip(head, row, strict=True)):
        raise DataError(f"A row of {file} has more values than its header. Download or export it again.")
    cells = (
        ((row[0], point) if len(names) > 1 else (row[0],), text)
        for row in body
        for point, text in zip(head[1:], row[1:], strict=True)
        if point
    )
    description, scaling = (" ".join(fields.get(name, [])) for name in ("tabledescription", "scalingfactor"))
    return _part(file, description, names, scaling, cells)


def from_sheet(sheet: Sheet) -> Document | None:
    """The same from the library's CSV or Excel export. None if the sheet is not one."""
    if not is_export(sheet.cells[:60].tolist()):
        return None
    rows = sheet.cells[:, (sheet.cells != "").any(axis=0)].tolist()
    starts = [place for place, row in enumerate(rows) if labels.key(row[0]) == "table"]
    if not starts:
        return None
    fields = _fields(rows[: starts[0]])
    name, kind, description, comments = (
        " ".join(fields.get(field, []))
        for field in ("tablename", "contenttype", "tabledescription", "comments")
    )
    blocks = (rows[start:end] for start, end in zip(starts, [*starts[1:], len(rows)], strict=True))
    tables = tuple(_sheet_part(sheet.source, block) for block in blocks)
    return Document(name or sheet.file, kind, description, comments, tables)
