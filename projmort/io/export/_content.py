"""What every format writes of a source: one long table, and a record of where it came from."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from projmort._arrays import Label, choice, quantile_levels
from projmort._version import __version__
from projmort.data import strata
from projmort.errors import SettingError
from projmort.lifetable.table import LifeTable
from projmort.simulation.result import Projection
from projmort.valuation.basis import MortalityBasis
from projmort.valuation.measures import rates_named
from projmort.valuation.outcome import Outcome
from projmort.valuation.portfolio import PortfolioValue

Source = Projection | MortalityBasis | LifeTable | Outcome | PortfolioValue

BASIS_VALUES = ("q", "factor", "improvement")


@dataclass(frozen=True)
class Content:
    """`about` begins with the title, the kind of data and the closure. Its values are plain enough for JSON."""

    frame: pd.DataFrame
    about: dict[str, Any]

    @property
    def is_basis(self) -> bool:
        return "base_q" in self.frame

    def stamped(self, frame: pd.DataFrame) -> pd.DataFrame:
        """A flat file has no place for notes, so every row says what it is."""
        return frame.assign(**{name: self.about[name] for name in ("table", "closure", "data")})

    def wide(self, value: str | None = None) -> pd.DataFrame:
        """A column for each year."""
        frame = self.frame
        if not {"year", "age"} <= set(frame):
            raise SettingError("Only a projection, a basis or an outcome has years to lay out wide.")
        keys = [name for name in ("path", "group", "age") if name in frame]
        if self.is_basis:
            choice("value", value := "q" if value is None else value, BASIS_VALUES)
            values = [value]
        elif value is None:
            values = [str(name) for name in frame if name not in (*keys, "year")]
        else:
            raise SettingError("value chooses among the columns of a basis. Leave it out for an outcome.")
        years = frame["year"].unique()
        # The rows run by group, then year, then age.
        cells = frame[values].to_numpy().reshape(-1, len(years), frame["age"].nunique() * len(values))
        rows = frame.loc[frame["year"] == years[0], keys]
        rows = rows.loc[rows.index.repeat(len(values))].reset_index(drop=True)
        rows["value"] = values * (len(rows) // len(values))
        return pd.concat(
            [rows, pd.DataFrame(cells.swapaxes(1, 2).reshape(-1, len(years)), columns=years)], axis=1
        )


def _plain(value: object) -> object:
    value = value.item() if isinstance(value, np.generic) else value
    simple = isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value))
    return value if simple else str(value)


def _content(frame: pd.DataFrame, title: str, settings: Mapping[str, object]) -> Content:
    frame.attrs = {}
    about = {
        "table": title,
        "data": "synthetic" if settings.get("synthetic") else "real",
        "closure": settings.get("closure") or "none",
        "projmort": __version__,
    }
    rest = {
        key: value
        for key, value in settings.items()
        if key not in {*about, "synthetic"} and value is not None
    }
    return Content(frame, about | {key: _plain(value) for key, value in rest.items()})


def _title(name: str, settings: Mapping[str, object]) -> str:
    terms = ("to_age", "duration", "interest", "timing", "deferred", "escalation", "term")
    given = {key: settings.get(key) for key in terms}
    parts = [f"{key} {value}" for key, value in given.items() if value or (key == "interest" and value == 0)]
    basis = f"{settings['basis']} basis" if "basis" in settings else ""
    return ", ".join(filter(None, [name, basis, *parts, rates_named(settings)]))


def _refuse(source: Source, **options: object) -> None:
    for name, value in options.items():
        if value is not None:
            fix = "Ask it for an outcome first." if name == "levels" else "Leave it out."
            if name == "level" and isinstance(source, Outcome | PortfolioValue):
                fix = f"Use levels=[{value!r}]."
            raise SettingError(f"{name} does not apply to {type(source).__name__}. {fix}")


def content_of(
    source: Source,
    level: float | None,
    levels: Iterable[float] | None,
    groups: Iterable[Label] | None,
    ages: Iterable[int] | None,
    years: Iterable[int] | None,
) -> Content:
    if not isinstance(source, Source):
        raise SettingError(
            f"Cannot export {type(source).__name__}. Give a projection, a basis, a life table, an outcome or a "
            "portfolio's value."
        )
    if isinstance(source, Projection):
        source, level = source.basis(level=level), None
    if isinstance(source, MortalityBasis):
        _refuse(source, level=level, levels=levels)
        frame = source.to_frame(groups=groups, ages=ages, years=years)
        title = f"{source._title}, base year {source.base_year}"
        sexes = set(strata.sexes_of(frame["group"].unique().tolist(), source._sex))
        return _content(
            frame, title, {**source.settings, "sex": sexes.pop() if len(sexes) == 1 else source._sex}
        )
    _refuse(source, level=level, groups=groups, ages=ages, years=years)
    if isinstance(source, LifeTable):
        _refuse(source, levels=levels)
        frame = source.to_frame()
        settings = {**source.settings, "rule": source.rule, "sex": source.sex, "synthetic": source.synthetic}
        return _content(frame, ", ".join(filter(None, ["life table", source.label])), settings)
    wanted = list(dict.fromkeys(quantile_levels((0.05, 0.5, 0.95) if levels is None else levels)))
    if isinstance(source, Outcome):
        frame = source.quantiles(wanted).set_axis([f"q{each}" for each in wanted], axis=1).reset_index()
        return _content(frame, _title(source.name, source.settings), source.settings)
    columns = {
        "value": source.quantiles(wanted).to_numpy(),
        "error": source.quantile_errors(wanted).to_numpy(),
    }
    whose = source.groups[0] if len(source.groups) == 1 else "all"
    frame = pd.DataFrame({"group": whose, "year": source.year, "level": wanted, **columns})
    return _content(frame, _title("portfolio value", source.settings), source.settings)
