"""The end of a life table: how long those who reach its last age live.

A last q of 1 means one of two things. At a *limiting age* nobody has another birthday, and those who reach it
live half a year. In an *open interval*, such as 85+, they live e = T/l = L/l = a = 1/m years (Preston,
Heuveline and Guillot, Demography, 2001, chapter 3). Both are held as an interval of infinite width, and a
limiting age is the one whose rate is 2.
"""

from collections.abc import Mapping

import numpy as np

from projmort._advice import Argument, Message, Wording
from projmort._arrays import Floats, Ints
from projmort.errors import DataWarning, warn
from projmort.lifetable.closure import Closure, Kannisto
from projmort.lifetable.observed import beyond_the_top
from projmort.lifetable.survival import LAST_AGE, expectations

LIMITING_RATE = 2.0
# The share of lives that must reach the last age for a doubt about it to be worth a warning.
NOTICEABLE = 0.01
# Below this age the rates before an open interval say too little of those within it.
_YOUNGEST_ESTIMATE = 60


def cut_at_certain_death(given: dict[str, Floats], ages: Ints) -> tuple[dict[str, Floats], Ints]:
    """Drop the rows after a q of 1, if they would leave the table without an end."""
    dying = given.get("qx")
    if dying is None or dying[-1] == 1 or dying.max() < 1:
        return given, ages
    length = int(dying.argmax()) + 1
    warn(f"qx is 1 at age {ages[length - 1]}, so the rows after it were left out.", DataWarning)
    return {name: values[:length] for name, values in given.items()}, ages[:length]


def stated_years_left(given: Mapping[str, Floats], alive: float) -> float | None:
    """The life expectancy of the `alive` who enter an open interval, if a column gives it."""
    for name in ("ex", "ax", "Tx", "Lx"):
        lives = 1.0 if name in ("ex", "ax") else alive
        if name in given and given[name][-1] > 0 and lives > 0:
            return float(given[name][-1] / lives)
    return None


def _continued(rates: Floats, ages: Ints, widths: Floats, closure: Closure) -> Floats | None:
    """Single-age rates past these closed intervals, if they are old enough and have deaths to go by."""
    if len(ages) < 2 or not _YOUNGEST_ESTIMATE <= (end := ages[-1] + widths[-1]) <= LAST_AGE:
        return None
    if np.any(rates[-2:] <= 0) or np.any(rates[ages >= end - closure.top_ages] <= 0):
        return None
    return beyond_the_top(rates, ages, widths, closure)[0]


def estimated_years_left(rates: Floats, ages: Ints, widths: Floats, reaching: float) -> float | None:
    """The life expectancy in an open interval that the table does not give, from the rates before it."""
    later = _continued(rates[:-1], ages[:-1], widths[:-1], Kannisto())
    years = None if later is None else float(expectations(later)[0])
    if years is None or ages[-1] < 100 or reaching > NOTICEABLE:
        taken = (
            "The ages before it give no estimate, so they were given half a year, which is too little."
            if years is None
            else f"Kannisto's closure of the ages before it gives them {years:.1f} years."
        )
        warn(
            f"The table does not say how long those in the open interval {ages[-1]}+ live. {taken} "
            "If their mx, ex, Lx or Tx is published, add that column.",
            DataWarning,
        )
    return years


def warn_of_doubtful_end(columns: Mapping[str, Floats], ages: Ints, limiting: bool) -> None:
    """Question a limiting age that looks like an open interval, and an open rate far below the one before."""
    last, reaching = ages[-1], columns["lx"][-1] / columns["lx"][0]
    if len(ages) < 5 or last < 70 or reaching <= NOTICEABLE:
        return
    if limiting and last <= 100 and columns["qx"][-2] < 0.35:
        warn(
            Message(
                f"qx jumps from {columns['qx'][-2]:.2f} to 1 at age {last}, so the {reaching:.0%} who reach it "
                f"were given half a year. If it stands for the open interval {last}+, ",
                Wording("extend the table with close(), or in a file write", "write"),
                f" the age as {last}+.",
            ),
            DataWarning,
        )
    elif columns["mx"][-1] < columns["mx"][-2] / 2:
        warn(
            f"The rate in the open interval {last}+ is under half of that before it, and gives those lives "
            f"{columns['ex'][-1]:.1f} years. If it rests on few deaths, replace it with close().",
            DataWarning,
        )


def warn_of_few_deaths(deaths: float, open_age: int, data_open_age: int, years_left: float) -> None:
    if open_age < data_open_age:
        cause = f"Nobody dies at {data_open_age}+, so the open interval starts at {open_age}"
    elif deaths < 5:
        cause = f"The open interval {open_age}+ rests on {deaths:.3g} death{'s' * (deaths != 1)}"
    else:
        return
    warn(
        Message(
            f"{cause}. The {years_left:.1f} years that it gives those lives may be far out, and with them every "
            "life expectancy. Pool several years, or replace it by passing ",
            Argument("closure", "kannisto"),
            ".",
        ),
        DataWarning,
    )


def spread(years_left: float, rates: Floats, ages: Ints) -> Floats:
    """Single-age rates for an open interval that follows `ages`, which give its life expectancy.

    They are Kannisto's closure of `rates` times a constant, or level where there is no closure to make.
    """
    from scipy.optimize import brentq

    shape = _continued(rates, ages, np.ones(len(ages)), Kannisto()) if len(ages) else None
    if shape is None:
        shape = np.ones(max(LAST_AGE - int(ages[-1]), 1) if len(ages) else 1)
    # Life expectancy lies between the reciprocals of the highest and the lowest rate.
    low, high = np.log(1 / (years_left * np.array([2 * shape.max(), shape.min() / 2])))
    scale = brentq(lambda log: expectations(shape * np.exp(log))[0] - years_left, low, high, xtol=1e-13)
    scaled: Floats = shape * np.exp(scale)
    return scaled
