"""The public data files, each read once."""

import warnings
from functools import cache

import projmort as pm


@cache
def deciles(folder, sex="male"):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pm.DataWarning)
        return pm.read(folder / "england-imd" / "deciles.csv", sex=sex)


@cache
def country(folder, name="UK", sex="male"):
    deaths, exposure = (folder / "hmd" / f"{name}.{kind}_1x1.txt" for kind in ("Deaths", "Exposures"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pm.DataWarning)
        return pm.read(deaths, exposure=exposure, sex=sex)
