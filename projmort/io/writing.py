"""Writing files: all or nothing, and with users' labels kept as text."""

from __future__ import annotations

import os
import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pandas as pd

from projmort.errors import SettingError, StorageError
from projmort.io.reading.containers.files import PathLike as PathLike

# What a spreadsheet would work out as a formula. A signed number is only a number.
_FORMULA = re.compile(r"(?![+-]\d+(\.\d+)?\Z)(\s*[=+\-@]|[\t\r\n])")
_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def xml_text(text: str) -> str:
    """XML has no way to hold control characters, so they are spelt out."""
    return _NOT_XML.sub(lambda found: ascii(found[0])[1:-1], text)


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike) or not str(path) or "\0" in str(path):
        raise SettingError(f"path must be the name of a file, not {path!r:.80}.")
    return Path(path).expanduser()


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` when the block ends. On any failure `path` stays as it was.

    Several of these in one `ExitStack` replace nothing until all have been written.
    """
    named = as_path(path)
    # Through a link, the file that it points to is the one to replace.
    target = Path(os.path.realpath(named))
    draft = target.parent / f".{target.name[:40]}.{secrets.token_hex(6)}.tmp"
    try:
        if target.exists() and not target.is_file():
            raise StorageError(f"Cannot write {named}: it is a folder or a device. Give the name of a file.")
        if not target.parent.is_dir():
            raise StorageError(f"Cannot write {named}: there is no folder {named.parent}. Make it first.")
        if target.exists() and not os.access(target, os.W_OK):
            raise StorageError(f"Cannot write {named}: it is read-only. Choose another name.")
        with draft.open("xb") as file:
            if target.exists():
                with suppress(OSError):
                    shutil.copymode(target, draft)
            yield file
            if not file.closed:
                file.flush()
                os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise StorageError(
            f"Cannot write {named}: {error.strerror or error}. Check that the folder can be written to, that "
            "the disk has room, and that no other program has the file open."
        ) from error
    finally:
        with suppress(OSError):
            draft.unlink()


def spreadsheet_text(value: object) -> object:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe. Anything else is left alone."""
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def csv_bytes(frame: pd.DataFrame, *, float_format: str | None = None) -> bytes:
    """A frame's columns, without its index, as UTF-8 CSV in which no label can run as a formula."""
    safe = frame.set_axis(range(frame.shape[1]), axis=1)
    for place, column in safe.items():
        if not pd.api.types.is_numeric_dtype(column):
            changed = {old: new for old in column.unique() if (new := spreadsheet_text(old)) is not old}
            if changed:
                safe[place] = np.array([changed.get(value, value) for value in column], dtype=object)
    header = [str(spreadsheet_text(name)) for name in frame.columns]
    # With this ending, a label that holds either kind of line break is quoted.
    return safe.to_csv(index=False, header=header, float_format=float_format, lineterminator="\r\n").encode()
