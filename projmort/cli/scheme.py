"""What `value` and `capital` share: the members, and the terms of their pensions."""

from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np
import pandas as pd
import typer

import projmort as pm
from projmort.cli import values
from projmort.cli.options import flag
from projmort.cli.records import RecordFlags
from projmort.errors import DataWarning, SettingError, warn
from projmort.io.reading.records import column_named, read_records
from projmort.valuation.measures import Measures

_USUAL_INTEREST = 0.03
# In log rate. It allows for a smoothed basis of the same projection.
_SAME_LEVEL = 0.03


@dataclass(frozen=True)
class Scheme:
    """`terms` are arguments of `portfolio`. `level_error` is that of the experience model, if there is one."""

    members: pd.DataFrame
    terms: dict[str, Any]
    level_error: float


@dataclass(frozen=True, kw_only=True)
class SchemeFlags:
    heading: ClassVar[str] = "The pensions"
    members: Annotated[
        str | None, typer.Argument(metavar="MEMBERS", help="A row for each member: CSV, Excel or Parquet.")
    ] = None
    demo: Annotated[bool, flag(None, "Use the synthetic scheme, on the synthetic deciles.", "--demo")] = False
    interest: Annotated[
        str | None, flag("RATE", "Such as 0.03; or spot rates by term, such as 1=0.04,30=0.03.")
    ] = None
    date: Annotated[
        str | None,
        flag("DAY", "Of the valuation, or a year; by default the first to come.", "--date", "--year"),
    ] = None
    timing: Annotated[str, flag("advance|arrears", "When payments fall.")] = "advance"
    frequency: Annotated[int | None, flag("N", "Payments a year, for everyone.")] = None
    guarantee: Annotated[float | None, flag("YEARS", "Paid regardless, for everyone.")] = None
    escalation: Annotated[float | None, flag("RATE", "The yearly rise in payment, for everyone.")] = None
    young_ages: Annotated[str | None, flag("constant|survive", "For lives younger than the rates.")] = None
    experience: Annotated[
        str | None, flag("FILE", "The model.projmort of projmort experience, for multipliers.")
    ] = None
    by: Annotated[list[str] | None, flag("COLUMNS", "Further columns to total by.")] = None

    def files(self) -> dict[str, str | None]:
        """By their roles."""
        if self.demo == (self.members is not None):
            raise SettingError("Give either a file of members, or --demo for a synthetic scheme.")
        return {"members": self.members, "experience": self.experience}

    def read(self, rates: Measures, reading: RecordFlags, demo_lives: int) -> Scheme:
        if self.interest is None and not self.demo:
            warn(f"No --interest was given, so {_USUAL_INTEREST} is used.", DataWarning)
        curve = _USUAL_INTEREST if self.interest is None else _interest(self.interest)
        year = rates._present_year if self.date is None and isinstance(rates, pm.Projection) else None
        day, _ = rates._valuation_date(year, self.date, reading.date_order, None)
        source = self.members or pm.datasets.synthetic_members(demo_lives)
        frame, error = read_records(source, on=day, **reading.reading()), 0.0
        frame.attrs["synthetic"] = self.demo
        if self.experience:
            frame, error = _with_multipliers(frame, pm.load(self.experience), rates, day)
        by = [
            column_named(frame.columns, name) or name for name in values.items(self.by, list(frame.columns))
        ]
        plain = {
            name: getattr(self, name)
            for name in ("timing", "frequency", "guarantee", "escalation", "young_ages")
        }
        return Scheme(frame, {"interest": curve, "date": day, "by": by, **plain}, error)


def _interest(given: str) -> float | dict[int, float]:
    try:
        if "=" not in given:
            return float(given)
        pairs = [pair.split("=") for pair in values.items([given])]
        curve = {int(term): float(rate) for term, rate in pairs}
    except ValueError:
        curve, pairs = {}, [[]]
    if len(curve) < len(pairs):
        raise SettingError(
            f"--interest takes a rate such as 0.03, or one for each term as in 1=0.04,30=0.03, not {given!r}."
        )
    return curve


def _with_multipliers(
    frame: pd.DataFrame, model: object, rates: Measures, day: object
) -> tuple[pd.DataFrame, float]:
    """The members with the model's multipliers, and the standard error of its overall level."""
    if not isinstance(model, pm.experience.ExperienceModel):
        raise SettingError(
            f"--experience takes the model.projmort of projmort experience, not a {type(model).__name__}."
        )
    if "multiplier" in frame:
        raise SettingError("The members have multipliers of their own. Drop that column, or --experience.")
    if not _alike(model._basis, rates):
        warn(
            "The experience model was measured against other rates than these, so its multipliers may not suit them. "
            "Run projmort experience again with these rates as its --basis.",
            DataWarning,
        )
    overall = model.overall(weights="amount" if model._by_amount else None)
    return frame.assign(multiplier=model.multipliers(frame, date=day)), float(overall["standard_error"])


def _alike(one: Measures, other: Measures) -> bool:
    """Whether they have the same groups, and much the same rates in the first year and at the ages that both have."""
    first, ages = max(one._known_years[0], other._known_years[0]), np.intersect1d(one.ages, other.ages)
    if (
        one.groups != other.groups
        or not ages.size
        or not all(first in each._known_years for each in (one, other))
    ):
        return False
    mine, theirs = (each.log_rate(ages=ages[::5], years=[first]).mean().to_numpy() for each in (one, other))
    return bool(np.abs(np.mean(mine - theirs)) < _SAME_LEVEL)
