"""A synthetic pension scheme, whose deaths are drawn from known rates. No real data go into it."""

import numpy as np
import pandas as pd

from projmort import limits
from projmort._arrays import Floats, count
from projmort.data import calendar
from projmort.data.synthetic import GROUPS, YEARS, true_rates

OBSERVED = range(2012, 2020)
_START, _END = (np.datetime64(f"{year}-01-01") for year in (OBSERVED.start, OBSERVED.stop))
_MULTIPLIERS = {"female": 0.95, "male": 0.85}
_USUAL_AMOUNT, _AMOUNT_POWER = 6000.0, -0.15
_RETIREMENT_AGE = 65
_YEAR = 365.25


def _days(years: Floats) -> np.typing.NDArray[np.timedelta64]:
    return np.floor(years * _YEAR).astype(np.int64).astype("m8[D]")


def _death_times(lives: pd.DataFrame, threshold: Floats) -> Floats:
    """In decimal years: when each life's cumulative force of mortality since entry reaches its threshold."""
    sex, group = (lives[name].cat.codes.to_numpy() for name in ("sex", "group"))
    rates = np.array([true_rates(name) for name in _MULTIPLIERS])
    multiplier = (
        np.array(list(_MULTIPLIERS.values()))[sex]
        * (lives["amount"].to_numpy() / _USUAL_AMOUNT) ** _AMOUNT_POWER
    )
    born, entry = (calendar.decimal_years(lives[name]) for name in ("date_of_birth", "entry_date"))
    death, left = np.full(len(lives), np.inf), threshold.copy()
    for year in OBSERVED:
        birthday, age = year + born % 1, year - born.astype(np.int64)
        for start, stop, aged in ((year, birthday, age - 1), (birthday, year + 1, age)):
            since = np.maximum(start, entry)
            force = multiplier * rates[sex, group, year - YEARS[0], np.minimum(aged, rates.shape[-1] - 1)]
            hazard = force * np.maximum(stop - since, 0)
            death = np.where((left >= 0) & (left < hazard), since + left / force, death)
            left -= hazard
    return death


def _scheme(size: int, seed: int) -> tuple[pd.DataFrame, np.random.Generator]:
    limits.require("size", count("size", size), limits.CELLS, "Ask for fewer lives.")
    random = np.random.default_rng(count("seed", seed, 0))
    male = random.random(size) < 0.6
    shares = np.linspace(0.6, 1.4, len(GROUPS))
    group = random.choice(len(GROUPS), size, p=shares / shares.sum())
    joins, window = random.random(size) < 0.2, (_END - _START).astype(np.int64)
    earlier = random.uniform(0, 20, size)
    entry = np.where(
        joins, _START + random.integers(0, window, size).astype("m8[D]"), _START - _days(earlier)
    )
    age = np.where(joins, random.uniform(55, 66, size), 52 + 48 * random.beta(1.8, 2.8, size))
    amount = _USUAL_AMOUNT * np.exp(
        0.06 * (group - 5) + np.where(male, 0.2, -0.3) + random.normal(0, 0.8, size)
    )
    lives = pd.DataFrame(
        {
            "id": np.arange(1, size + 1),
            "sex": pd.Categorical.from_codes(male.astype(np.int8), pd.Index(list(_MULTIPLIERS))),
            "group": pd.Categorical.from_codes(group, pd.Index(GROUPS)),
            "date_of_birth": np.maximum(entry, _START) - _days(age),
            "entry_date": entry,
            "amount": amount.round(2),
        }
    )
    death = np.minimum(_death_times(lives, random.exponential(size=size)), OBSERVED.stop)
    year = death.astype(np.int64)
    into_year = np.floor((death - year) * (365 + calendar.is_leap(year))).astype(np.int64).astype("m8[D]")
    dies = np.maximum((year - 1970).astype("M8[Y]") + into_year, entry)
    leaves = np.maximum(entry, _START) + _days(random.exponential(200, size))
    last = np.minimum(dies, leaves)
    lives.insert(5, "exit_date", np.where(last < _END, last, np.datetime64("NaT", "D")))
    lives.insert(6, "died", (dies <= leaves) & (dies < _END))
    lives.attrs["synthetic"] = True
    return lives, random


def synthetic_records(size: int = 20_000, seed: int = 0) -> pd.DataFrame:
    """The records of a synthetic pension scheme, whose deaths are known from 2012 to 2019.

    A life's force of mortality is the true rate behind `synthetic_deciles` for its sex, decile, age and year, times
    0.95 for women or 0.85 for men, times (amount / 6000) ** -0.15. One in 200 leaves each year for another reason.
    Most joined before 2012, but nobody who left before then is recorded, so start a study no earlier.

    Parameters
    ----------
    size : int
        The number of lives.
    seed : int
        Picks the lives and their deaths. The rates are always those of the deciles' seed 0.

    Returns
    -------
    pandas.DataFrame
        id, sex, group, date_of_birth, entry_date, exit_date, died and amount.

    Raises
    ------
    ProjmortError
        If the size or the seed is not a whole number in range.

    Examples
    --------
    >>> import projmort as pm
    >>> pm.datasets.synthetic_records(500).shape
    (500, 8)
    """
    return _scheme(size, seed)[0]


def synthetic_members(size: int = 20_000, seed: int = 0) -> pd.DataFrame:
    """The members of the synthetic scheme on 1 January 2020: those of `synthetic_records` who have not left.

    Pensions are monthly, and rise by 3% a year or not at all. Members under 65 are deferred until then, and those
    under 70 have what is left of a five-year guarantee. Spouses get half.

    Parameters
    ----------
    size : int
        The number of lives in the records. About three in four are still members.
    seed : int
        As for `synthetic_records`.

    Returns
    -------
    pandas.DataFrame
        id, sex, group, date_of_birth, amount, status, frequency, guarantee, escalation, retirement_age,
        revaluation, spouse_fraction, spouse_probability and spouse_date_of_birth.

    Raises
    ------
    ProjmortError
        If the size or the seed is not a whole number in range.

    Examples
    --------
    >>> import projmort as pm
    >>> sorted(pm.datasets.synthetic_members(500)["status"].unique())
    ['deferred', 'pensioner']
    """
    lives, random = _scheme(size, seed)
    members = lives[lives["exit_date"].isna()].drop(columns=["entry_date", "exit_date", "died"])
    age = calendar.exact_ages(members["date_of_birth"], pd.Timestamp(_END))
    deferred, male = age < _RETIREMENT_AGE, (members["sex"] == "male").to_numpy()
    younger = np.where(male, 3, -3) + np.clip(random.normal(0, 3, len(age)), -7, 7)
    return members.assign(
        status=np.where(deferred, "deferred", "pensioner"),
        frequency=12,
        guarantee=np.clip(np.floor(_RETIREMENT_AGE + 5 - age), 0, 5).astype(np.int64),
        escalation=np.where(random.random(len(age)) < 0.7, 0.03, 0.0),
        retirement_age=np.where(deferred, _RETIREMENT_AGE, np.nan),
        revaluation=np.where(deferred, 0.025, np.nan),
        spouse_fraction=0.5,
        spouse_probability=np.where(male, 0.8, 0.7),
        spouse_date_of_birth=members["date_of_birth"].to_numpy().astype("M8[D]") + _days(younger),
    ).reset_index(drop=True)
