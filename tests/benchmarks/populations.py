"""The real populations that the backtests and the sweep share."""

from functools import cache

import pandas as pd

import projmort as pm

from .harness import data_folder

SEXES = ("male", "female")
# The priors, the closure's constants and the default model come from these.
CHOOSING = ("UK", "SWE", "DNK", "IRL", "BEL")
# Those of europe14.csv that are not among them. Its ages stop at 90.
EUROPE = ("AT", "CH", "DE", "FI", "FR", "IS", "LU", "NL", "NO")
PANELS = ("aus-states", "nz-regions", "us-education", "cmi-pensioners", "dk-diabetes")


@cache
def country(name, sex):
    hmd = data_folder() / "hmd"
    if name == "AUS":
        return panel("aus-states", sex).total()
    if name == "CAN":
        return pm.read(hmd / "CAN.Deaths_5x1.txt", rates=hmd / "CAN.Mx_5x1.txt", sex=sex)
    if name in EUROPE:
        rows = _europe()
        rows = rows[(rows.country == name) & (rows.sex == sex[0].upper())]
        return pm.MortalityData.from_frame(rows.drop(columns=["country", "sex"]), sex=sex, open_top=False)
    return pm.read(hmd / f"{name}.Deaths_1x1.txt", exposure=hmd / f"{name}.Exposures_1x1.txt", sex=sex)


@cache
def panel(name, sex):
    path = "england-imd/deciles.csv" if name == "deciles" else f"groups/{name}.csv"
    return pm.read(data_folder() / path, sex=sex)


def sexes_of(name):
    return SEXES[:1] if name == "cmi-pensioners" else SEXES


def within(data, youngest, oldest):
    """The ages, or whole bands, between these."""
    return data.ages[(data.ages >= youngest) & (data.ages + data.widths <= oldest + 1)].tolist()


@cache
def _europe():
    return pd.read_csv(data_folder() / "groups" / "europe14.csv")
