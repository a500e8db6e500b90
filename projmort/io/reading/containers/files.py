"""Opening a file within the limits, and telling its format from its content."""

import os
from dataclasses import replace
from pathlib import Path

import pandas as pd

from projmort import limits
from projmort._advice import Message
from projmort.data.grid import Notes
from projmort.errors import DataError, SettingError
from projmort.io.reading.containers import archives, delimited, parquet, r_data, workbooks
from projmort.io.reading.containers.sheets import TOO_BIG, Sheet, require_fields

PathLike = str | os.PathLike[str]

_OTHER_FORMATS = {
    b"%PDF": "a PDF document",
    b"<!doctype html": "a web page, perhaps a login page saved in place of the data",
    b"<html": "a web page, perhaps a login page saved in place of the data",
    b"{": "JSON",
    b"[{": "JSON",
}


def load(path: PathLike) -> tuple[str, bytes]:
    """A file's name and content, unpacked if it is compressed or is an archive of one file."""
    if not isinstance(path, str | os.PathLike):
        fix = " For a DataFrame use MortalityData.from_frame." if isinstance(path, pd.DataFrame) else ""
        raise SettingError(f"Give the path of a file, not a {type(path).__name__}.", fix)
    if "://" in str(path):
        raise DataError(f"{path} is an address. Download the file, and give its path.")
    try:
        file = Path(path).expanduser()
        if not file.is_file():
            what = "is not a file" if file.exists() else "does not exist"
            raise DataError(f"{file} {what}. Give the path of the data file.")
        limits.require(f"The size of {file.name} in bytes", file.stat().st_size, limits.FILE_BYTES, TOO_BIG)
        content = file.read_bytes()
    except (OSError, RuntimeError) as error:
        raise DataError(f"Cannot open {path}: {error}. Check the path and its permissions.") from error
    name, content = file.name, archives.decompressed(content, file.name)
    if archives.is_zip(content) and not workbooks.is_workbook(content, name):
        members = archives.members(content, name)
        if len(members) == 1:
            ((member, content),) = members.items()
            name = f"{name}/{member}"
    if not content or content.isspace():
        raise DataError(f"{name} is empty. Save or download it again.")
    return name, content


def sheets(
    file: str, content: bytes, find_header: delimited.HeaderFinder, encoding: str | None, notes: Notes
) -> list[Sheet]:
    """The sheets of a workbook, the files of an archive, or the one table of any other file."""
    if workbooks.is_workbook(content, file):
        return workbooks.sheets(content, file)
    if archives.is_zip(content):
        return _archive(file, content, find_header, encoding, notes)
    if content.startswith(b"PAR1"):
        return [parquet.sheet(content, file)]
    if r_data.is_r_data(content):
        return r_data.sheets(content, file, notes)
    start = content[:200].removeprefix(b"\xef\xbb\xbf").lstrip().lower()
    for mark, what in _OTHER_FORMATS.items():
        if start.startswith(mark.lower()):
            raise DataError(f"{file} is {what}. Save the table as CSV or as a plain .xlsx workbook.")
    if start.startswith((b"<?xml", b"<xtbml")):
        raise DataError(
            f"{file} is XML. Read XTbML with read_life_table; save anything else as CSV or .xlsx."
        )
    return [delimited.split(delimited.decode(content, file, encoding, notes), file, find_header, notes)]


def _archive(
    file: str, content: bytes, find_header: delimited.HeaderFinder, encoding: str | None, notes: Notes
) -> list[Sheet]:
    """Each file becomes a sheet, so that it is chosen as sheets are."""
    found = []
    for member, packed in archives.members(content, file).items():
        try:
            if archives.is_zip(packed) and not workbooks.is_workbook(packed, member):
                raise DataError(f"{member} is another archive. Unpack it.")
            pages = sheets(member, packed, find_header, encoding, notes)
        except DataError as error:
            notes.announce(Message(f"In {file}, {member} was passed over: ", error))
            continue
        for page in pages:
            name = member if len(pages) == 1 else f"{member}/{page.name}"
            found.append(replace(page, file=file, name=name))
        require_fields(found, file)
    if not found:
        raise DataError(f"{file} holds no table that can be read. Unpack it, and give the path of one file.")
    return found
