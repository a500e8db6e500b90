"""From a law's name and parameters to its form."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from projmort._arrays import Floats, choice, number
from projmort.errors import SettingError
from projmort.laws import mixture
from projmort.laws.forms import FORMS, PARTS, Form

NAMES = (*FORMS, mixture.NAME)

_GROWTH = ("c", "H")


def checked_value(form: Form, name: str, value: object) -> float:
    """A parameter's value, if the formula has a meaning there."""
    if name in form.linear:
        checked = number(name, value)
        if name == "variance" and checked < 0:
            raise SettingError(f"variance cannot be negative, but is {checked!r}.")
        return checked
    return number(name, value, 1.0 if name in _GROWTH else 0.0)


def resolve(name: str, params: Mapping[str, float]) -> tuple[Form, Floats]:
    """The form, and the parameters in its order."""
    known = FORMS | {part.name: part for part in PARTS.values()}
    if not isinstance(name, str) or name not in known:
        choice("law", name, NAMES)
    if not isinstance(params, Mapping | pd.Series):
        raise SettingError(
            f"params must map names to values, such as {{'B': 1e-5, 'c': 1.1}}, not {params!r}."
        )
    form = known.get(name) or mixture.mixture(max(len(params) // 3, 1))
    if set(params.keys()) != set(form.bounds):
        raise SettingError(
            f"{name} takes the parameters {', '.join(form.bounds)}, not {list(params.keys())}."
        )
    values = np.array([checked_value(form, key, params[key]) for key in form.bounds])
    if name == mixture.NAME and abs(values[1::3].sum() - 1) > 1e-3:
        raise SettingError(f"The shares must add up to 1, not {values[1::3].sum():g}.")
    return form, values
