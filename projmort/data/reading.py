"""Reading deaths and exposures from files."""

from pathlib import Path

import pandas as pd

from projmort.data import labels
from projmort.data.mortality_data import MortalityData
from projmort.errors import DataError


def read(path: str | Path, *, exposure: str | Path | None = None, sex: str | None = None) -> MortalityData:
    """Read a long CSV file, or a pair of HMD files."""
    sex = labels.chosen_sex(sex)
    if sex is None:
        raise DataError("Choose a sex.")
    if exposure is None:
        frame = pd.read_csv(path).rename(columns={"dimd": "group", "pop_size": "exposure"})
        frame = frame[frame["sex"].map(labels.sex_of) == sex]
    else:
        frame, lives = (pd.read_csv(name, sep=r"\s+", skiprows=2, na_values=".") for name in (path, exposure))
        frame = frame.rename(columns={"Year": "year", "Age": "age", sex.title(): "deaths"})
        frame["exposure"] = lives[sex.title()].mask((lives[sex.title()] == 0) & (frame["deaths"] > 0))
    return MortalityData.from_frame(frame, sex=sex)
