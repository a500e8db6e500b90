"""A command's output folder, whose files are replaced together or not at all."""

from __future__ import annotations

import os
import secrets
import shutil
import signal
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from projmort.errors import SettingError, StorageError
from projmort.io.writing import PathLike, as_path, atomic_write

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
        # Not `mkdtemp`, whose owner-only permissions would stay with the files on Windows.
        staging = self.path / f".projmort-{secrets.token_hex(6)}"
        new, old = staging / "new", staging / "old"
        # Each undoing is listed before its step, so that no interrupt can fall between the two.
        undo = ExitStack()
        try:
            for each in reversed((self.path, *self.path.parents)):
                if not each.exists():
                    undo.callback(_remove_if_empty, each)
            # An earlier file that could not be put back is never deleted.
            undo.callback(_remove_if_empty, old, staging)
            undo.callback(shutil.rmtree, new, ignore_errors=True)
            new.mkdir(parents=True)
            old.mkdir()
            for name, content in files.items():
                _stage(content, new / name)
            with _uninterrupted():
                for name in (*remove, *files):
                    self._replace(name, new / name if name in files else None, old / name, undo)
                undo.pop_all()
                undo.callback(shutil.rmtree, staging, ignore_errors=True)
        except OSError as error:
            raise self._failure(error) from error
        finally:
            with _uninterrupted():
                undo.close()

    def _replace(self, name: str, new: Path | None, old: Path, undo: ExitStack) -> None:
        target = self.path / name
        if target.is_file() or target.is_symlink():
            if new and not target.is_symlink():
                with suppress(OSError):
                    shutil.copymode(target, new)
            undo.callback(_move_back, old, target)
            target.replace(old)
        if new:
            undo.callback(lambda: None if new.exists() else target.unlink())
            new.replace(target)


def _move_back(old: Path, target: Path) -> None:
    if os.path.lexists(old):
        old.replace(target)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back an interrupt or a request to stop until the block ends. Only the main thread is ever sent one."""
    held: list[int] = []
    with ExitStack() as restore:
        restore.callback(lambda: signal.raise_signal(held[0]) if held else None)
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                if (handler := signal.getsignal(number)) is not None:
                    restore.callback(signal.signal, number, handler)
                    signal.signal(number, lambda number, _: held.append(number))
        yield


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
