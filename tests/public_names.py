"""The public names, for the manual's reference and for the tests of its docstrings.

They are the names in `__all__` of the package and of each namespace, the classes that those return, and
the methods and properties of every such class.
"""

import inspect
import re
import sys
from functools import cache, cached_property, reduce
from types import ModuleType

import projmort

# Of these classes only the arguments are supported, and what is named here: see docs/api.md.
_ONLY = {"Model": {"formula"}, "Term": set(), "Effect": set(), "Process": set()}


def _exported(module: ModuleType):
    for name in module.__all__:
        if name.startswith("_"):
            continue
        value = getattr(module, name)
        if isinstance(value, ModuleType):
            yield from _exported(value)
        else:
            yield f"{module.__name__}.{name}", value


def _is_ours(value) -> bool:
    return getattr(value, "__module__", "").partition(".")[0] == "projmort"


def members(cls: type) -> dict[str, object]:
    """A class's public methods and properties, with those that it inherits from within the package."""
    return {
        name: getattr(cls, name)
        for base in reversed(cls.__mro__)
        if _is_ours(base)
        for name, value in vars(base).items()
        if not name.startswith("_")
        and name in _ONLY.get(cls.__name__, {name})
        and (
            inspect.isfunction(value)
            or isinstance(value, classmethod | staticmethod | property | cached_property)
        )
    }


def function_of(member):
    """The plain function behind a method, a property or a decorator."""
    for attribute in ("fget", "func", "__func__"):
        member = getattr(member, attribute, member)
    return inspect.unwrap(member)


def _returned(member) -> list[type]:
    """Our classes that the return annotation names. It is read as text, because not all can be evaluated."""
    function = function_of(member)
    scope = sys.modules[function.__module__]
    words = re.findall(
        r"[\w.]+", re.sub(r"projmort[\w.]*\.", "", str(function.__annotations__.get("return")))
    )
    named = (reduce(lambda owner, part: getattr(owner, part, None), word.split("."), scope) for word in words)
    return [cls for cls in named if inspect.isclass(cls) and _is_ours(cls)]


@cache
def public() -> dict[str, object]:
    """Each public function and class by a dotted name that can be imported.

    A class that is returned but not exported has the name of its own module.
    """
    found = dict(_exported(projmort))
    waiting = list(found.values())
    for value in waiting:
        for member in members(value).values() if inspect.isclass(value) else [value]:
            for cls in _returned(member):
                if cls not in waiting:
                    waiting.append(cls)
                    found[f"{cls.__module__}.{cls.__name__}"] = cls
    return found
