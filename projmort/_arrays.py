"""Array types, and the checks that every public function applies to its arguments."""

import re
import secrets
from collections.abc import Iterable, Sequence
from itertools import islice
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from projmort.errors import SettingError

Floats = NDArray[np.float64]
# For random draws alone, whose seventh digit does not matter.
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Label = str | int

_Array = TypeVar("_Array", bound=NDArray[Any])
_MOST_VALUES = 100_000


def frozen(array: _Array) -> _Array:
    """Mark an array that the package owns as read-only."""
    array.flags.writeable = False
    return array


def whole_numbers(name: str, values: Iterable[int]) -> Ints:
    """Ages or years as sorted, distinct integers."""
    if isinstance(values, str | bytes) or not isinstance(values, Iterable):
        raise SettingError(
            f"{name} must be an iterable of values, such as a list or a range, not {values!r}."
        )
    listed: list[Any] = list(islice(values, _MOST_VALUES + 1))
    if not listed or len(listed) > _MOST_VALUES:
        raise SettingError(f"{name} must hold between 1 and {_MOST_VALUES:,} values.")
    for value in listed:
        if isinstance(value, bool) or not isinstance(value, Real) or not abs(float(value)) < 1e9 or value % 1:
            raise SettingError(f"{name} must be whole numbers, but holds {value!r}.")
    return frozen(np.unique(np.array(listed, dtype=np.int64)))


def count(name: str, value: object, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise SettingError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def number(name: str, value: object, above: float = -np.inf, below: float = np.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not above < float(value) < below:
        limits = [f"{word} {end:g}" for word, end in (("above", above), ("below", below)) if np.isfinite(end)]
        raise SettingError(
            f"{name} must be a finite number {' and '.join(limits)}".strip() + f", not {value!r}."
        )
    return float(value)


def seed_of(seed: int | None) -> int:
    """The seed given, or a fresh one for the result to keep."""
    return secrets.randbits(32) if seed is None else count("seed", seed, 0)


def choice(name: str, value: object, options: Iterable[object]) -> None:
    options = list(options)
    if not isinstance(value, str | None) or value not in options:
        raise SettingError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}.")


def spans(values: Iterable[int]) -> str:
    """Runs of whole numbers in brief: '40-64, 70'."""
    ordered = np.unique(np.fromiter(values, dtype=np.int64))
    runs = np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1)
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs if len(run))


def some(items: Sequence[object], most: int = 5, *, total: int | None = None) -> str:
    """The first few items of a list, for a message. `total` is its length, if only its start is given."""
    shown, rest = "; ".join(map(str, items[:most])), (total or len(items)) - most
    return f"{shown} and {rest:,} more" if rest > 0 else shown


def positions(name: str, wanted: Iterable[int], available: Ints) -> Ints:
    """Where the wanted ages or years stand among the available ones."""
    values = whole_numbers(name, wanted)
    absent = np.setdiff1d(values, available)
    if absent.size:
        raise SettingError(f"No {name} {spans(absent)} here: the {name} are {spans(available)}.")
    return np.searchsorted(available, values).astype(np.int64)


def group_position(label: object, groups: Sequence[Label]) -> int:
    """Find a group by its label; 2 and "2" name the same one."""
    texts = [str(group) for group in groups]
    if str(label) not in texts:
        # Decile 1 is the most deprived in some sources and the least in others, so the number is not enough.
        longer = {
            text.rpartition(": ")[2] for text in texts if re.search(rf"(^|: ){re.escape(str(label))} ", text)
        }
        hint = f" If you mean {longer.pop()!r}, write it in full." if len(longer) == 1 else ""
        raise SettingError(f"No group {label!r}: the groups are {some(list(map(repr, groups)), 12)}.{hint}")
    return texts.index(str(label))


def one_group(label: Label | None, groups: Sequence[Label]) -> int:
    """The position of a group, which may go unnamed only if there is no other."""
    if label is None and len(groups) > 1:
        raise SettingError(f"Name one group with group=: {some(list(map(repr, groups)), 12)}.")
    return 0 if label is None else group_position(label, groups)


def quantile_levels(levels: Iterable[float]) -> list[float]:
    if isinstance(levels, str) or not isinstance(levels, Iterable):
        raise SettingError(f"levels must be a list, such as [0.05, 0.5, 0.95], not {levels!r}.")
    listed = list(levels)
    if not listed or not all(isinstance(level, Real) and 0 <= float(level) <= 1 for level in listed):
        raise SettingError(f"levels must lie between 0 and 1, such as [0.05, 0.5, 0.95], not {listed!r}.")
    return [float(level) for level in listed]
