"""The tapered closure's constants, and the long-run prior's, beside national data (docs/old-ages.md).

Each observation is one sex of one country, with the deaths of a decade pooled.
"""

import numpy as np
import pandas as pd

from projmort.lifetable.closure import Kannisto, Tapered
from projmort.timeseries.priors import USUAL_PRIORS

from .populations import CHOOSING, SEXES, country

TOP, BEYOND = np.arange(80, 90), np.arange(90, 105)
BANDS = {"90-94": slice(0, 5), "95-99": slice(5, 10), "100-104": slice(10, 15)}


def decades(names, firsts, ages):
    """Deaths and exposures, with axes (age, observation)."""
    parts = [
        country(name, sex).select(ages=ages, years=range(first, first + 10))
        for name in names
        for first in firsts
        for sex in SEXES
    ]
    return (
        np.array([np.nansum(getattr(part, kind)[0], axis=0) for part in parts]).T
        for kind in ("deaths", "exposure")
    )


def closed(title, names, firsts):
    top, (deaths, exposure) = np.divide(*decades(names, firsts, TOP)), decades(names, firsts, BEYOND)
    closure, level = Tapered(), np.log(top).mean(axis=0)
    shifts = np.array([closure.shift_at(BEYOND - 89.0, sex) for sex in SEXES] * (top.shape[1] // 2)).T
    expected = {
        "tapered": closure.extend(1.0 * TOP, top, 1.0 * BEYOND) * np.exp(shifts) * exposure,
        "kannisto": Kannisto().extend(1.0 * TOP, top, 1.0 * BEYOND) * exposure,
    }
    rows = {}
    for band, ages in BANDS.items():
        died, lived, middle = deaths[ages].sum(axis=0), exposure[ages], BEYOND[ages][1:2] + 0.5
        errors = {name: np.log(each[ages].sum(axis=0) / died) for name, each in expected.items()}
        # Within a sex, for the sexes converge less.
        slopes = [np.polyfit(level[k::2], np.log(died / lived.sum(axis=0))[k::2], 1)[0] for k in (0, 1)]
        rows[band] = {
            "share": closure.share(middle, TOP).item(),
            "observed share": np.mean(slopes),
            "stated error": closure.error_at(middle - 89).item(),
            **{f"{name} bias": each.mean() for name, each in errors.items()},
            **{f"{name} rmse": np.sqrt(np.mean(each**2)) for name, each in errors.items()},
        }
    print(f"\n{title}\n{pd.DataFrame(rows).round(3).to_string()}")


def improvements():
    prior, rows = USUAL_PRIORS.long_run, {}
    for age in (5, 30, 50, 65, 75, 82, 87, 95):
        early, late = (
            np.log(np.divide(*decades(CHOOSING, [first], range(age - 2, age + 3)))).mean(axis=0)
            for first in (1960, 2000)
        )
        falls = (early - late) / 40
        rows[age] = {
            "prior": np.interp(age, prior.ages, prior.improvements),
            "mean": falls.mean(),
            "sd": falls.std(),
        }
    print(f"\nYearly improvement from the 1960s to the 2000s\n{pd.DataFrame(rows).round(4).to_string()}")


if __name__ == "__main__":
    closed("The five countries, 1970-2009", CHOOSING, range(1970, 2010, 10))
    closed("The five countries, 2010-2019", CHOOSING, [2010])
    improvements()
