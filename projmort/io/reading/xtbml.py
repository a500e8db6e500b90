"""Probabilities of death from XTbML, the format of the Society of Actuaries' table library."""

import re
from dataclasses import dataclass
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from projmort import limits
from projmort._advice import Argument
from projmort._arrays import some
from projmort.data.grid import Notes
from projmort.errors import DataError, SettingError
from projmort.io.reading.containers.delimited import decode

_NOT_MORTALITY = re.compile(
    r"(?i)scale|improvement|claim|termination|recovery|lapse|remarriage|selection factor|persist"
)


@dataclass(frozen=True)
class Xtbml:
    name: str
    description: str
    # Probabilities as written, by year and then age. A table by age alone has the one year None.
    values: dict[str | None, dict[str, str]]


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


def _axes(table: Element) -> list[str]:
    names = [
        (axis.findtext("AxisName") or axis.get("id") or "").strip().casefold()
        for axis in table.iter("AxisDef")
    ]
    return [
        "age" if name == "attained age" else "year" if name == "calendar year" else name for name in names
    ]


def _chosen(file: str, tables: list[Element], position: object, notes: Notes) -> Element:
    usable = [
        place for place, table in enumerate(tables) if sorted(_axes(table)) in (["age"], ["age", "year"])
    ]
    if not usable:
        raise DataError(
            f"{file} has a table by {' and '.join(_axes(tables[0])) or 'no stated axis'}. "
            "A life table needs one by "
            "age, or by age and year: use the ultimate rates."
        )
    if position is None and len(usable) == 1:
        if len(tables) > 1:
            notes.announce(f"Only the ultimate table of {file} was read. Its select rates were left out.")
        return tables[usable[0]]
    if isinstance(position, int) and position in usable:
        return tables[position]
    listed = [
        f"{place} for {(tables[place].findtext('MetaData/TableDescription') or '').strip()[:120]!r}"
        for place in usable
    ]
    raise SettingError(
        f"Choose a table of {file} by its position, with ", Argument("sheet"), f": {some(listed)}."
    )


def parse(file: str, content: bytes, position: object, encoding: str | None, notes: Notes) -> Xtbml:
    root = _root(file, content, encoding, notes)
    kind = (root.findtext("ContentClassification/ContentType") or "").strip()
    if _NOT_MORTALITY.search(kind):
        raise DataError(
            f"{file} holds a table of {kind!r}, not of probabilities of death. Give a mortality table."
        )
    table = _chosen(file, root.findall("Table"), position, notes)
    if not re.fullmatch(r"\s*0*(\.0*)?\s*", scaling := table.findtext("MetaData/ScalingFactor") or ""):
        raise DataError(
            f"{file} has the scaling factor {scaling!r}. Write plain probabilities, with a factor of 0."
        )
    axes = _axes(table)
    values: dict[str | None, dict[str, str]] = {}
    for outer in table.findall("Values/Axis"):
        for cell in outer.iter("Y"):
            place = dict(
                zip(axes[::-1], (cell.get("t", "").strip(), outer.get("t", "").strip()), strict=False)
            )
            by_age = values.setdefault(place.get("year"), {})
            if place["age"] in by_age:
                raise DataError(f"{file} gives age {place['age']!r} twice. Keep one value for each age.")
            by_age[place["age"]] = (cell.text or "").strip()
    if not values:
        raise DataError(f"The table in {file} has no values. Download or export it again.")
    about = " ".join(
        root.findtext(f"ContentClassification/{tag}") or "" for tag in ("TableDescription", "Comments")
    )
    return Xtbml((root.findtext("ContentClassification/TableName") or file).strip(), about, values)
