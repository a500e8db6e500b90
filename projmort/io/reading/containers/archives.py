"""Compressed files and zip archives, unpacked within the limit on their size."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable

from projmort import limits
from projmort.errors import DataError
from projmort.io.reading.containers.sheets import TOO_BIG, refusing_damage

_STREAMS: dict[str, tuple[bytes, Callable[[io.BytesIO], io.BufferedIOBase]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P)", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
}
# What operating systems and publishers put beside the data.
_NO_DATA = re.compile(
    r"(^|/)(__MACOSX/|\.[^/]*$|~\$|(read_?me|licen[cs]e|thumbs|desktop)[^/]*$)|/$|\.(pdf|docx?|html?|md|png|jpe?g)$",
    re.IGNORECASE,
)
_MOST_MEMBERS = 10_000


def _require_size(size: int, file: str) -> None:
    limits.require(f"The unpacked size of {file}", size, limits.UNPACKED_BYTES, TOO_BIG)


def decompressed(content: bytes, file: str, so_far: int = 0) -> bytes:
    """The content of a gzip, bzip2 or xz file, and any other as it is. `so_far` bytes are unpacked already."""
    for kind, (mark, opened) in _STREAMS.items():
        if re.match(mark, content):
            with refusing_damage(file, f"{kind} file"), opened(io.BytesIO(content)) as stream:
                # Measured first and in pieces, because the size that a file states may be false.
                while stream.read(1 << 20):
                    _require_size(so_far + stream.tell(), file)
                stream.seek(0)
                return stream.read()
    return content


def is_zip(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def names(content: bytes, file: str) -> list[str]:
    with refusing_damage(file, "workbook or zip archive"), zipfile.ZipFile(io.BytesIO(content)) as archive:
        return archive.namelist()


def unzipped(content: bytes, file: str, kind: str) -> dict[str, bytes]:
    """Every file in a zip archive, by name."""
    with refusing_damage(file, kind), zipfile.ZipFile(io.BytesIO(content)) as archive:
        entries = archive.infolist()
        limits.require(f"The number of files in {file}", len(entries), _MOST_MEMBERS, TOO_BIG)
        _require_size(sum(entry.file_size for entry in entries), file)
        if any(entry.flag_bits & 1 for entry in entries):
            raise DataError(f"{file} has a password. Unpack it, and give the path of the data file.")
        if any(entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for entry in entries):
            # Python unpacks the other methods without a bound.
            raise DataError(
                f"{file} is not zipped in the usual way. Unpack it, and give the data file's path."
            )
        # Never more than the stated size is unpacked, so a false one fails the checksum.
        return {entry.filename: archive.open(entry).read(entry.file_size + 1) for entry in entries}


def members(content: bytes, file: str) -> dict[str, bytes]:
    """The files of an archive that may hold data, each decompressed."""
    found: dict[str, bytes] = {}
    size = 0
    for name, packed in unzipped(content, file, "zip archive").items():
        if packed and not _NO_DATA.search(name):
            found[name] = decompressed(packed, file, size)
            _require_size(size := size + len(found[name]), file)
    return found
