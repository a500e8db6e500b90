"""What `projmort run` asks of a projection, and the record of how it was made."""

from __future__ import annotations

import hashlib
import platform
import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from projmort._arrays import Label, choice, spans
from projmort._version import __version__
from projmort.data import labels
from projmort.data.mortality_data import MortalityData
from projmort.errors import SettingError
from projmort.lifetable.payments import yearly_rate
from projmort.projection.outcome import Outcome
from projmort.projection.result import Projection

_USUAL_AGE = 65
_LIBRARIES = ("numpy", "scipy", "pandas", "patsy", "matplotlib")


@dataclass(frozen=True, kw_only=True)
class Request:
    """`ages`, `bases` and `to_age` are those of life expectancy. `gap` is two groups, the first less the second."""

    ages: Sequence[int]
    bases: Sequence[Any]
    to_age: int | None
    levels: Sequence[float]
    gap: tuple[Label, Label] | None
    interest: float
    report: bool

    def __post_init__(self) -> None:
        for basis in self.bases:
            choice("--basis", basis, ["period", "cohort"])
        if abs(yearly_rate("--interest", self.interest)) >= 1:
            raise SettingError(f"--interest is a fraction, such as 0.03 for 3%, not {self.interest:g}.")
        if self.gap is not None and self.gap[0] == self.gap[1]:
            raise SettingError("--gap takes two different groups.")


@dataclass(frozen=True)
class Origin:
    """Where a run came from. `warnings` gives those so far, and `worded` fits a message to the user's interface."""

    data: MortalityData
    command: Sequence[str]
    inputs: Mapping[str, Path]
    warnings: Callable[[], list[str]]
    worded: Callable[[object], str]


class Results:
    def __init__(self, projection: Projection, request: Request, origin: Origin) -> None:
        self.projection, self.request, self.origin, self.fit = projection, request, origin, projection.fit
        youngest, end = int(projection.ages[0]), request.to_age
        # The age of the charts: 65, unless life expectancy starts after it or stops before it.
        self.age = _USUAL_AGE if youngest <= _USUAL_AGE and (end is None or end > _USUAL_AGE) else youngest
        groups = projection.groups
        self.gap = request.gap or ((groups[-1], groups[0]) if len(groups) > 1 else None)
        self.expectancy = self._expectancy([self.age], request.bases[0])
        self.expectancy_gap = None if self.gap is None else self.expectancy.gap(*self.gap)

    def _expectancy(self, ages: Sequence[int], basis: Any) -> Outcome:
        return self.projection.life_expectancy(ages=ages, basis=basis, to_age=self.request.to_age)

    @property
    def title(self) -> str:
        end = "" if self.request.to_age is None else f", to age {self.request.to_age}"
        return f"{self.request.bases[0].capitalize()} life expectancy at age {self.age}{end}"

    @property
    def years_shown(self) -> list[int]:
        """The first projected year, the tenth and twenty-fifth, and the last."""
        years: list[int] = self.projection.years.tolist()
        return sorted({years[0], *years[9:10], *years[24:25], years[-1]})

    @cached_property
    def headline(self) -> pd.DataFrame:
        """The 5%, 50% and 95% quantiles of `expectancy`."""
        return self.expectancy.quantiles([0.05, 0.5, 0.95])

    def tables(self) -> dict[str, pd.DataFrame]:
        ages = sorted({self.age, *self.request.ages})
        outcomes = {
            basis: self.expectancy if len(ages) == 1 and not place else self._expectancy(ages, basis)
            for place, basis in enumerate(self.request.bases)
        }
        tables = {
            "life_expectancy": pd.concat([self._table(each, basis) for basis, each in outcomes.items()])
        }
        if self.gap is not None:
            tables["gaps"] = pd.concat(
                [self._table(each.gap(*self.gap), basis) for basis, each in outcomes.items()]
            )
        return {**tables, "log_rates": self._table(self.projection.log_rate())}

    def _table(self, outcome: Outcome, basis: str | None = None) -> pd.DataFrame:
        table = outcome.quantiles(self.request.levels).rename(columns="q{}".format)
        if basis is not None:
            table.insert(0, "basis", basis)
        return table.reset_index()

    @cached_property
    def record(self) -> dict[str, Any]:
        """All that it takes to repeat the run, as plain data."""
        fit, data, request = self.fit, self.fit.data, self.request
        settings = {
            "sex": data.sex,
            "ages": labels.age_range(data.ages, data.widths),
            "years": spans(data.years),
            **self.projection.settings,
            "formula": fit.model.formula,
            "dispersion": fit.model.dispersion,
            "life_expectancy_to_age": request.to_age,
            "interest": request.interest,
        }
        return {
            "synthetic": data.synthetic,
            "command": shlex.join(self.origin.command),
            "settings": {name: "inf" if value == float("inf") else value for name, value in settings.items()},
            "inputs": {
                role: {"file": str(path), "sha256": checksum(path)}
                for role, path in self.origin.inputs.items()
            },
            "versions": {
                "projmort": __version__,
                "python": platform.python_version(),
                **{name: version(name) for name in _LIBRARIES},
            },
        }


def checksum(path: Path) -> str | None:
    """None for what cannot be read again, such as a pipe."""
    try:
        if not path.is_file():
            return None
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None
