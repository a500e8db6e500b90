"""The container of a saved result: a zip of one JSON manifest and plain arrays, each with a checksum."""

from __future__ import annotations

import hashlib
import io
import json
import math
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from projmort import limits
from projmort._arrays import frozen
from projmort._version import __version__
from projmort.errors import LimitError, StorageError
from projmort.io.writing import atomic_write

FORMAT, VERSION = "projmort", 2

_MANIFEST = "manifest.json"
_DTYPES = ("<f8", "<i8")
_NOT_OURS = "If it is the right file, restore it from a copy or make the result again."
# All that zipfile, json, NumPy and the constructors raise on contents that are not what they should be.
_FAULTS = (
    zipfile.BadZipFile,
    zlib.error,
    ArithmeticError,
    AttributeError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
)


def write(path: Path, contents: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]) -> None:
    fix = "Save a result with fewer cells or refits."
    limits.require("The result's size", sum(a.nbytes for a in arrays.values()), limits.UNPACKED_BYTES, fix)
    members = {}
    for name, array in arrays.items():
        buffer = io.BytesIO()
        portable = np.ascontiguousarray(array, _DTYPES[array.dtype.kind == "i"])
        npy.write_array(buffer, portable, (1, 0), allow_pickle=False)
        members[name] = buffer.getvalue()
    manifest = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": __version__,
        **contents,
        "sha256": {name: hashlib.sha256(raw).hexdigest() for name, raw in members.items()},
    }
    text = json.dumps(manifest, indent=1, allow_nan=False).encode()
    limits.require("The size of the manifest", len(text), limits.MANIFEST_BYTES, fix)
    with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:
        for name, raw in {_MANIFEST: text, **members}.items():
            # A fixed date, so that the same result always gives the same bytes.
            info = zipfile.ZipInfo(name, (1980, 1, 1, 0, 0, 0))
            info.external_attr = 0o644 << 16
            archive.writestr(info, raw, zipfile.ZIP_DEFLATED)


class Reader:
    def __init__(self, archive: zipfile.ZipFile, path: Path) -> None:
        self._archive = archive
        if _MANIFEST not in archive.namelist():
            raise _foreign(path)
        unpacked = sum(info.file_size for info in archive.infolist())
        limits.require(f"The unpacked size of {path}", unpacked, limits.UNPACKED_BYTES, _NOT_OURS)
        size = archive.getinfo(_MANIFEST).file_size
        limits.require(f"The size of the manifest of {path}", size, limits.MANIFEST_BYTES, _NOT_OURS)
        self.manifest: dict[str, Any] = json.loads(self._bytes(_MANIFEST))
        if not isinstance(self.manifest, dict) or self.manifest.get("format") != FORMAT:
            raise _foreign(path)
        version = self.manifest["version"]
        if type(version) is not int or version < 1:
            raise ValueError(f"its version is {version!r}")
        if version > VERSION:
            raise StorageError(
                f"{path} is in format version {version}, from projmort {self.release}, but projmort "
                f"{__version__} reads only up to version {VERSION}. Install a newer release."
            )
        self._unread = dict(self.manifest["sha256"])

    @property
    def release(self) -> str:
        return f"{self.manifest.get('written_by')!s:.40}"

    def _bytes(self, name: str) -> bytes:
        info = self._archive.getinfo(name)
        if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError(f"{name} is compressed in an unknown way")
        with self._archive.open(info) as member:
            # A read with a size unpacks no more than the size that was checked.
            return member.read(info.file_size + 1)

    def array(self, name: str) -> NDArray[Any]:
        """Each array is handed out once, so what is loaded is never larger than what was unpacked."""
        checksum, raw = self._unread.pop(name), self._bytes(name)
        if hashlib.sha256(raw).hexdigest() != checksum:
            raise ValueError(f"the checksum of {name} does not match")
        buffer = io.BytesIO(raw)
        if npy.read_magic(buffer) != (1, 0):
            raise ValueError(f"{name} is not in version 1.0 of the .npy format")
        shape, by_column, dtype = npy.read_array_header_1_0(buffer)
        if dtype.str not in _DTYPES or by_column:
            raise ValueError(f"{name} does not hold plain numbers")
        if math.prod(shape) * dtype.itemsize != len(raw) - buffer.tell():
            raise ValueError(f"{name} does not have the size that it states")
        values = np.frombuffer(raw, dtype, offset=buffer.tell()).reshape(shape)
        return frozen(values.astype(dtype.newbyteorder("=")))


def _foreign(path: Path) -> StorageError:
    return StorageError(
        f"{path} was not written by projmort.save. To read deaths and exposures, use projmort.read."
    )


@contextmanager
def opened(path: Path) -> Iterator[Reader]:
    """Whatever goes wrong with the contents inside this block is reported as damage to the file."""
    try:
        if not path.is_file():
            cause = "it is not a file" if path.exists() else "there is no such file"
            raise StorageError(f"Cannot load {path}: {cause}.")
        limits.require(f"The size of {path}", path.stat().st_size, limits.FILE_BYTES, _NOT_OURS)
        file = path.open("rb")
    except OSError as error:
        raise StorageError(f"Cannot load {path}: {error.strerror or error}.") from error
    with file:
        try:
            if file.read(2) != b"PK":
                raise _foreign(path)
            with zipfile.ZipFile(file) as archive:
                yield Reader(archive, path)
        except (StorageError, LimitError):
            raise
        except _FAULTS as error:
            cause = f"an entry is missing ({error})" if isinstance(error, KeyError) else str(error)
            raise StorageError(
                f"{path} is damaged: {cause.rstrip('.'):.400}. Restore it from a copy, or make the result again."
            ) from error
