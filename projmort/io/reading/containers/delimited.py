"""Text files: their encoding and their separator."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice

from projmort import limits
from projmort._advice import Argument, Message
from projmort.data.grid import Notes
from projmort.errors import DataError, SettingError
from projmort.io.reading.containers.sheets import HEADER_ROWS, TOO_BIG, Sheet, clean, rectangle

HeaderFinder = Callable[[Sequence[Sequence[str]]], int | None]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_SEPARATORS = {
    "\t": "tabs",
    ";": "semicolons",
    ",": "commas",
    "|": "bars",
    " ": "spaces",
    "  ": "runs of spaces",
}
_LONGEST_LINE = 1_000_000


def decode(content: bytes, file: str, encoding: str | None, notes: Notes) -> str:
    """The text of a file, with every kind of line ending made a newline."""
    codec = next((codec for mark, codec in _MARKS if content.startswith(mark)), encoding)
    start = content[:2000]
    if codec is None and start.count(0) > len(start) / 4:
        codec = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(codec or "utf-8")
    except (LookupError, TypeError) as error:
        raise SettingError(f"encoding must name a text encoding, such as 'cp1250', not {codec!r}.") from error
    except ValueError as error:
        if codec is not None:
            raise DataError(
                f"{file} is not {codec} text. Save it again as UTF-8, or pass ", Argument("encoding"), "."
            ) from error
        text, read_as = content.decode(errors="replace"), "UTF-8 with stray bytes"
        if len(text) - len(text.encode("ascii", errors="ignore")) <= 2 * text.count("\ufffd"):
            text, read_as = content.decode("cp1252", errors="replace"), "Windows-1252"
        notes.announce(
            Message(f"{file} was read as {read_as}. If labels look wrong, pass ", Argument("encoding"), ".")
        )
    text = text.rstrip("\0")
    if "\0" in text:
        raise DataError(f"{file} is not a text file, a workbook or Parquet. Save the table as CSV or .xlsx.")
    for ending in ("\r\n", "\r", "\x85", "\u2028", "\u2029", "\f"):
        text = text.replace(ending, "\n")
    return text


def _rows(lines: Iterable[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Numbered rows. A quoted field may run over lines, but may not swallow rows of the table."""
    if separator == " ":
        lines = (" ".join(line.split()) for line in lines)
    elif separator == "  ":
        lines, separator = (re.sub(r"\s{2,}|\t", "\t", line.strip()) for line in lines), "\t"
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    for row in reader:
        if reader.line_num > line:
            run_on = [part for field in row for part in field.split("\n")[1:]]
            if separator == " " or any(_is_row(part, separator) for part in run_on):
                raise csv.Error(f"the quotation mark on line {line} is not closed")
        yield line, row
        line = reader.line_num + 1


def _is_row(line: str, separator: str) -> bool:
    return sum(field.strip(' "')[:1].isdigit() for field in line.split(separator)) >= 2


def _filled(row: Sequence[str]) -> int:
    return max((place + 1 for place, field in enumerate(row) if field), default=0)


def _separator(lines: list[str], find_header: HeaderFinder) -> str:
    """The separator under which there is a header, with rows as wide as itself below it."""
    scores = {}
    for separator in _SEPARATORS:
        rows: list[list[str]] = []
        # An error is reported when the whole file is split, if this separator is chosen.
        with suppress(csv.Error):
            for _, row in _rows(lines, separator):
                if any(fields := [clean(field) for field in row]):
                    rows.append(fields)
        top = find_header(rows)
        if top is None:
            scores[separator] = (0, 0.0 if separator[0] == " " else sum(len(row) > 1 for row in rows))
            continue
        head, body = rows[top], rows[top + 1 : top + 21]
        fitting = sum(len(row) == len(head) or _filled(row) == _filled(head) for row in body)
        if fitting > len(body) / 2:
            return separator
        # A title splits into words under spaces, so spaces must earn their place.
        scores[separator] = (int(separator[0] != " " or fitting > 0), fitting)
    return max(scores, key=scores.__getitem__)


def split(text: str, file: str, find_header: HeaderFinder, notes: Notes) -> Sheet:
    if declared := re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE):
        text = text[declared.end() - 1 :]
    start = _lines(text[: 2 * _LONGEST_LINE], file)
    if declared and declared[1] in _SEPARATORS:
        separator = declared[1]
    else:
        separator = _separator(list(islice(filter(str.strip, start), HEADER_ROWS)), find_header)
    fields = text.count("\n") + (0 if separator[0] == " " else text.count(separator))
    limits.require(f"The number of fields in {file}", fields, limits.FIELDS, TOO_BIG)
    try:
        cells, lines, lengths = rectangle(_rows(_lines(text, file), separator), file)
    except csv.Error as error:
        raise DataError(f"Cannot split {file} into fields: {error}. Check its quotation marks.") from error
    notes.add(f"{file} is text separated by {_SEPARATORS[separator]}.")
    return Sheet(file, None, cells, lines, lengths, separator)


def _lines(text: str, file: str) -> Iterator[str]:
    stream = io.TextIOWrapper(io.BytesIO(text.encode(errors="replace")), encoding="utf-8", newline="\n")
    while line := stream.readline(_LONGEST_LINE + 1):
        if len(line) > _LONGEST_LINE:
            raise DataError(
                f"{file} has a line of over {_LONGEST_LINE:,} characters. Save it as a CSV table."
            )
        # A comment may hold anything, a lone quotation mark included.
        yield line.replace('"', "") if line.startswith("#") else line
