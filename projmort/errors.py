"""The package's errors and warnings."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from projmort._advice import Message

_PACKAGE = str(Path(__file__).parent)


class ProjmortError(ValueError):
    """Base of every error raised for bad input. The message names the cause and the fix."""

    def __init__(self, *parts: object) -> None:
        super().__init__(Message(*parts))


class DataError(ProjmortError):
    """The data cannot be read, or cannot be what they claim to be."""


class SeveralSexesError(DataError):
    """The file holds more than one sex, and none was chosen."""


class LifeTableError(DataError):
    """The file holds a life table, where deaths and exposures were wanted."""


class ModelError(ProjmortError):
    """The model is ill-formed, or the data cannot support it."""


class SettingError(ProjmortError):
    """An argument has a value that cannot be used."""


class LimitError(ProjmortError):
    """The input is past one of the limits in `projmort.limits`."""


class StorageError(ProjmortError):
    """A saved file is damaged, foreign or from a newer release, or a file cannot be written."""


class ProjmortWarning(UserWarning):
    """Base of every warning."""


class DataWarning(ProjmortWarning):
    """The data were understood in a way that the user should check."""


class ConvergenceWarning(ProjmortWarning):
    """A fit stopped short of an optimum, or at a bound."""


class ProjectionWarning(ProjmortWarning):
    """A projection rests on something that the user should check."""


class ComparisonWarning(ProjmortWarning):
    """Figures that stand side by side cannot all be compared."""


_collected: ContextVar[list[ProjmortWarning] | None] = ContextVar("collected", default=None)


@contextmanager
def collected_warnings() -> Iterator[list[ProjmortWarning]]:
    """Gather the package's warnings in a list. Unlike `warnings.catch_warnings`, this is safe among threads."""
    caught: list[ProjmortWarning] = []
    token = _collected.set(caught)
    try:
        yield caught
    finally:
        _collected.reset(token)


def warn(message: str, category: type[ProjmortWarning]) -> None:
    """Warn at the user's own line, however deep in the package the cause was found."""
    if (caught := _collected.get()) is not None:
        caught.append(category(message))
        return
    level, frame = 1, sys._getframe()
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(category(message), stacklevel=level)
