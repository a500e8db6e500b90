"""A command's output folder, whose files are replaced together or not at all."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path

from projmort.errors import SettingError, StorageError
from projmort.output._files import PathLike, as_path, atomic_write

# A file's bytes, or a function that writes it at the path it is given.
Content = bytes | Callable[[Path], None]


class Folder:
    """Made before the work starts, so that a folder that cannot take `names` is refused at once."""

    def __init__(self, path: PathLike, names: Iterable[str], inputs: Iterable[Path] = ()) -> None:
        if not str(path):
            raise SettingError("The name of the output folder is empty.")
        self.path = as_path(path)
        try:
            self._check(names, {os.path.realpath(each) for each in inputs})
        except OSError as error:
            raise self._failure(error) from error

    def _check(self, names: Iterable[str], inputs: set[str]) -> None:
        nearest = next(each for each in (self.path, *self.path.absolute().parents) if each.exists())
        if not nearest.is_dir():
            raise StorageError(
                f"Cannot write to the folder {self.path}: {nearest} is a file. Choose another."
            )
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise StorageError(
                f"Cannot write to the folder {self.path}: {nearest} is read-only. Choose another."
            )
        for target in (self.path / name for name in names):
            if os.path.realpath(target) in inputs:
                raise StorageError(f"The output would replace the input {target}. Choose another folder.")
            if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
                raise StorageError(f"Cannot write {target}: it is a folder or read-only. Move it away first.")

    def _failure(self, error: OSError) -> StorageError:
        return StorageError(
            f"Cannot write to the folder {self.path}: {error.strerror or error}. Check that the disk has room and "
            "that no other program has its files open."
        )

    def write(self, files: Mapping[str, Content], remove: Iterable[str] = ()) -> None:
        """Write every file to a staging folder, and only then move them in. Any failure is undone."""
        try:
            with ExitStack() as undo:
                for each in reversed((self.path, *self.path.parents)):
                    if not each.exists():
                        each.mkdir(exist_ok=True)
                        undo.callback(_remove_if_empty, each)
                staging = Path(tempfile.mkdtemp(prefix=".projmort-", dir=self.path))
                new, old = staging / "new", staging / "old"
                # An earlier file that could not be put back is never deleted.
                undo.callback(_remove_if_empty, old, staging)
                undo.callback(shutil.rmtree, new, ignore_errors=True)
                new.mkdir()
                old.mkdir()
                for name, content in files.items():
                    _stage(content, new / name)
                for name in (*remove, *files):
                    target = self.path / name
                    if target.is_file() or target.is_symlink():
                        if name in files and not target.is_symlink():
                            with suppress(OSError):
                                shutil.copymode(target, new / name)
                        target.replace(old / name)
                        undo.callback((old / name).replace, target)
                    if name in files:
                        (new / name).replace(target)
                        undo.callback(target.unlink)
                undo.pop_all()
        except OSError as error:
            raise self._failure(error) from error
        shutil.rmtree(staging, ignore_errors=True)


def _stage(content: Content, path: Path) -> None:
    if callable(content):
        content(path)
        return
    with atomic_write(path) as file:
        file.write(content)


def _remove_if_empty(*folders: Path) -> None:
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()
