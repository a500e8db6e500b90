"""The base of results that can be pickled and saved."""

from dataclasses import fields
from typing import Any, NoReturn, TypeVar

import numpy as np

from projmort._arrays import frozen

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")

CLASSES: dict[str, type["Stored"]] = {}


class Stored:
    """A dataclass whose fields are numbers, text, arrays, tuples, mappings and other such classes.

    Only the fields travel, and whatever is cached is worked out again. Saved files name the class and its fields,
    so renaming either needs a migration. A field that is added later takes a default that keeps the earlier results.
    """

    def __init_subclass__(cls) -> None:
        if cls.__module__.startswith("projmort."):
            assert CLASSES.setdefault(cls.__name__, cls).__module__ == cls.__module__, "the name is taken"

    def __getstate__(self: Any) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(
            {name: frozen(each) if isinstance(each, np.ndarray) else each for name, each in state.items()}
        )


class ReadOnly(dict[_Key, _Value]):
    """A dict that cannot be changed. Unlike a mapping proxy it prints, pickles and goes into JSON."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("Results cannot be changed. Make a copy with dict(...).")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


class WithSettings:
    """For a frozen result whose `settings` are read-only."""

    def __post_init__(self: Any) -> None:
        object.__setattr__(self, "settings", ReadOnly(self.settings))
