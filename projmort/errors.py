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
    """Base of every error raised for bad input. The message names the cause and the fix.

    It is a `ValueError`. Its kinds are in `projmort.errors`: `DataError`, `ModelError`, `SettingError`,
    `LimitError` and `StorageError`.

    Examples
    --------
    >>> import projmort as pm
    >>> try:
    ...     pm.datasets.synthetic_deciles().select(years=[1990])
    ... except pm.ProjmortError as error:
    ...     print(error)
    No years 1990 here: the years are 2001-2019.
    """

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
    """Base of every warning. A production run can turn them all into errors.

    Examples
    --------
    >>> import warnings
    >>> import projmort as pm
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", pm.ProjmortWarning)
    ...     table = pm.LifeTable.from_data(pm.datasets.synthetic_deciles(), group=5)
    """


class DataWarning(ProjmortWarning):
    """The data were understood in a way that the user should check.

    Examples
    --------
    >>> import warnings
    >>> import projmort as pm
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     table = pm.LifeTable.from_rates([12.0, 13.5], ages=[65, 66])
    >>> caught[0].category.__name__, str(caught[0].message)
    ('DataWarning', 'mx is above 1 at ages 65-66. If it is per 1,000, divide it.')
    """


class ConvergenceWarning(ProjmortWarning):
    """A fit stopped short of an optimum, or at a bound.

    Examples
    --------
    >>> import warnings
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[5])
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     fit = pm.laws.fit(data, "gompertz", bounds={"c": (1.01, 1.05)})
    >>> caught[0].category.__name__, fit.at_bounds
    ('ConvergenceWarning', ('c',))
    """


class ProjectionWarning(ProjmortWarning):
    """A projection rests on something that the user should check.

    Examples
    --------
    >>> import warnings
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[5])
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     table = pm.laws.fit(data, "gompertz").table(first_age=20)
    >>> caught[0].category.__name__, str(caught[0].message)
    ('ProjectionWarning', 'The law was fitted from age 60, so it may say little about age 20.')
    """


class ComparisonWarning(ProjmortWarning):
    """Figures that stand side by side cannot all be compared.

    Examples
    --------
    >>> import warnings
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[5])
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     table = pm.compare(data, {"log": "apc", "logit": pm.model("apc", link="logit")}, workers=1)
    >>> caught[0].category.__name__, table["likelihood"].tolist()
    ('ComparisonWarning', ['Poisson', 'binomial'])
    """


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
