"""The life table: built from rates, probabilities, published columns or data."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from projmort._advice import Argument
from projmort._arrays import Floats, Ints, Label, choice, frozen, number, one_group, positions, spans
from projmort._stored import Stored, WithSettings
from projmort.data.mortality_data import MortalityData
from projmort.errors import DataError, SettingError
from projmort.lifetable.checks import checked_columns, interval_widths, require_adjoining
from projmort.lifetable.closure import Closure, as_closure
from projmort.lifetable.observed import cohort_counts, crude_rates, extension, period_counts
from projmort.lifetable.rules import COLUMNS, RULES, Rule, complete
from projmort.lifetable.survival import accumulate_backward, age_reached


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LifeTable(WithSettings, Stored):
    """A life table. Make one with `projmort.read_life_table` or one of the `from_` methods.

    `ages` are the lower bounds of the intervals and `widths` their lengths, infinite for an open last one.
    The columns have their usual names: central rate `mx`, probability of death `qx`, years lived by those
    who die `ax`, survivors `lx`, deaths `dx`, years lived `Lx`, years left `Tx` and life expectancy `ex`.
    The last two are NaN if the table stops with people still alive.
    """

    ages: Ints
    widths: Floats
    mx: Floats
    qx: Floats
    ax: Floats
    lx: Floats
    dx: Floats
    Lx: Floats
    Tx: Floats
    ex: Floats
    rule: Rule = "constant-force"
    sex: str | None = None
    label: str = ""
    synthetic: bool = False
    settings: Mapping[str, object] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in ("widths", *COLUMNS):
            object.__setattr__(self, name, frozen(np.array(getattr(self, name), np.float64)))
        object.__setattr__(self, "ages", frozen(np.array(self.ages, np.int64)))
        super().__post_init__()

    @classmethod
    def from_columns(
        cls,
        columns: Mapping[str, ArrayLike],
        *,
        ages: Iterable[int] | None = None,
        open_ended: bool | None = None,
        rule: Rule = "hmd",
        sex: str | None = None,
        label: str = "",
        synthetic: bool = False,
        settings: Mapping[str, object] | None = None,
    ) -> LifeTable:
        """A published table. The columns given are kept as they are, and the rest follow by `rule`.

        One of them must be mx, qx or lx. `ages` are lower bounds, by default a column or index named age, or
        else 0, 1, 2 ... Unless `open_ended` says otherwise, the last interval is open if its qx is 1 or there
        is no qx. `settings` records where the table came from, such as its `year`, `group` and `source`.
        """
        choice("rule", rule, RULES)
        choice("sex", sex, ("male", "female", "total", None))
        given, lower = checked_columns(columns, ages)
        if open_ended is None:
            open_ended = "qx" not in given or bool(given["qx"][-1] == 1)
        if open_ended and given["mx" if "mx" in given else "qx"][-1] <= 0:
            raise DataError(f"Nobody dies in the open interval from age {lower[-1]}. Give it a rate above 0.")
        if open_ended and "qx" in given and given["qx"][-1] < 1:
            raise DataError(f"In an open interval qx is 1, not {given['qx'][-1]:g}. Pass open_ended=False.")
        widths = interval_widths(lower, open_ended)
        if "ax" in given and np.any(given["ax"] > widths):
            raise DataError(f"ax is longer than its interval at ages {spans(lower[given['ax'] > widths])}.")
        return cls(
            ages=lower,
            widths=widths,
            rule=rule,
            sex=sex,
            label=str(label),
            synthetic=synthetic,
            settings=settings or {},
            **complete(given, lower, widths, rule, sex),
        )

    @classmethod
    def from_rates(
        cls,
        rates: ArrayLike,
        *,
        ages: Iterable[int] | None = None,
        open_ended: bool = True,
        rule: Rule = "constant-force",
        sex: str | None = None,
        label: str = "",
        synthetic: bool = False,
        settings: Mapping[str, object] | None = None,
    ) -> LifeTable:
        """From central death rates. `rule="hmd"` follows the Human Mortality Database; its a0 uses `sex`."""
        return cls.from_columns(
            {"mx": rates},
            ages=ages,
            open_ended=open_ended,
            rule=rule,
            sex=sex,
            label=label,
            synthetic=synthetic,
            settings=settings,
        )

    @classmethod
    def from_probabilities(
        cls,
        probabilities: ArrayLike,
        *,
        ages: Iterable[int] | None = None,
        rule: Rule = "constant-force",
        sex: str | None = None,
        label: str = "",
        synthetic: bool = False,
        settings: Mapping[str, object] | None = None,
    ) -> LifeTable:
        """From probabilities of death. If the last is below 1, the table stops with people still alive."""
        return cls.from_columns(
            {"qx": probabilities},
            ages=ages,
            rule=rule,
            sex=sex,
            label=label,
            synthetic=synthetic,
            settings=settings,
        )

    @classmethod
    def from_data(
        cls,
        data: MortalityData,
        *,
        year: int | Iterable[int] | None = None,
        cohort: int | None = None,
        group: Label | None = None,
        rule: Rule = "constant-force",
        closure: str | Closure | None = "auto",
    ) -> LifeTable:
        """The crude table of a `year` (by default the last; several are pooled) or of a birth `cohort`.

        `closure="auto"` keeps the data's open interval, and uses Kannisto's closure where they have none.
        `None` adds nothing to the data. A cohort that has not reached their top age stops where it stands.
        """
        if not isinstance(data, MortalityData):
            raise SettingError(f"data must be MortalityData, from projmort.read, not {type(data).__name__}.")
        position = one_group(group, data.groups)
        settings: dict[str, object] = {"group": data.groups[position]}
        if cohort is None:
            deaths, exposure, years = period_counts(data, position, year)
            kept = np.arange(len(data.ages))
            when = spans(years)
            settings |= {"basis": "period", "year": int(years[0]) if len(years) == 1 else when}
        elif year is None:
            deaths, exposure, kept = cohort_counts(data, position, cohort)
            when = f"born {cohort}"
            settings |= {"basis": "cohort", "cohort": int(cohort)}
        else:
            raise SettingError("Give year for a period table or cohort for a cohort table, not both.")
        require_adjoining(data.ages[kept], data.widths[kept])
        rates, ages, widths = crude_rates(deaths, exposure, data.ages[kept], data.widths[kept])
        choice("rule", rule, RULES)
        table = cls(
            ages=ages,
            widths=widths,
            rule=rule,
            sex=data.sex,
            label=when if len(data.groups) == 1 else f"{data.groups[position]}, {when}",
            synthetic=data.synthetic,
            settings=settings,
            **complete({"mx": rates}, ages, widths, rule, data.sex),
        )
        if closure == "auto":
            closure = "kannisto" if table.open_age is None and kept[-1] == len(data.ages) - 1 else None
        return table if closure is None else table.close(closure)

    @property
    def open_age(self) -> int | None:
        """The lower bound of an open last interval, if there is one."""
        return int(self.ages[-1]) if np.isinf(self.widths[-1]) else None

    def close(self, closure: str | Closure = "kannisto") -> LifeTable:
        """The table carried to age 120 from its top closed ages. Any open interval is replaced."""
        method = as_closure(closure)
        kept = np.isfinite(self.widths) & (self.qx < 1)
        kept &= np.logical_and.accumulate(kept)
        rates, beyond = extension(self.mx[kept], self.ages[kept], self.widths[kept], method)
        ages = np.r_[self.ages[kept], beyond]
        widths = interval_widths(ages, True)
        added = complete({"mx": rates}, beyond, widths[-len(beyond) :], self.rule, self.sex)
        given = {name: np.r_[getattr(self, name)[kept], added[name]] for name in ("mx", "qx", "ax")}
        columns = complete(given, ages, widths, self.rule, self.sex)
        return replace(
            self,
            ages=ages,
            widths=widths,
            settings={**self.settings, **method.settings},
            **columns,  # type: ignore[arg-type]
        )

    def life_expectancy(self, age: int = 0, *, to_age: int | None = None, curtate: bool = False) -> float:
        """Years left at `age`, or those lived before `to_age`. `curtate` counts whole years only."""
        start = int(positions("ages", [age], self.ages)[0])
        bounds = self.ages if self.open_age is not None else np.r_[self.ages, self._end]
        stop = len(self.ages) if to_age is None else int(positions("ages", [to_age], bounds)[0])
        if stop <= start:
            raise SettingError(f"to_age must be above age {age}, not {to_age}.")
        surviving = 1 - self.qx[start:stop]
        if to_age is None and (np.isnan(self.ex[start]) or (curtate and surviving[-1] > 0)):
            raise SettingError(
                f"The table stops at age {self._end} with people still alive. Pass ",
                Argument("to_age", self._end),
                ", or extend it with close().",
            )
        widths = self.widths[start:stop]
        if curtate:
            if np.any(np.isfinite(widths) & (widths != 1)):
                raise SettingError(
                    "A curtate expectation needs single years of age, and this table has bands."
                )
            gain = surviving.copy()
            if np.isinf(widths[-1]):
                gain[-1] = 1 / np.expm1(min(self.mx[-1], 700.0))
        elif to_age is None:
            return float(self.ex[start])
        else:
            gain = widths * surviving + (self.ax * self.qx)[start:stop]
        return float(accumulate_backward(gain, surviving)[0])

    def ageing_rate(self) -> pd.Series[float]:
        """ln m(x + 1) - ln m(x) at each closed age x, per year between bands; NaN beside a zero rate."""
        closed = np.isfinite(self.widths)
        ages, rates = self.ages[closed], self.mx[closed]
        rises = np.diff(np.log(np.where(rates > 0, rates, np.nan))) / np.diff(ages + self.widths[closed] / 2)
        return pd.Series(rises, index=pd.Index(ages[:-1], name="age"), name="ageing_rate")

    def entropy(self) -> float:
        """sum(ex dx) / (e l) at the first age: the elasticity of life expectancy to a fall in all rates."""
        self._require_whole()
        return float(self.ex @ self.dx / (self.ex[0] * self.lx[0]))

    def last_survivor_age(self, population: float) -> float:
        """The age at which one is left of `population` lives at the first age."""
        population = number("population", population, above=1)
        self._require_whole()
        return float(age_reached(self.ages, self._forces, np.log([population]))[0])

    @property
    def _forces(self) -> Floats:
        """The constant force in each interval that gives its q, up to the one that nobody outlives."""
        last = int(np.argmax(np.r_[self.qx[:-1], 1.0] >= 1))
        closed = -np.log1p(-self.qx[:last]) / self.widths[:last]
        return np.append(closed, max(float(self.mx[last]), 1e-300))

    def _require_whole(self) -> None:
        if self.qx.max() < 1:
            raise SettingError(
                f"The table stops at age {self._end} with people alive. Extend it with close()."
            )

    @property
    def _end(self) -> int:
        """Where the last closed interval ends."""
        return int(self.ages[-1] + self.widths[-1]) if self.open_age is None else self.open_age

    def to_frame(self) -> pd.DataFrame:
        """One row per age: age, mx, qx, ax, lx, dx, Lx, Tx and ex."""
        frame = pd.DataFrame({"age": self.ages, **{name: getattr(self, name) for name in COLUMNS}})
        frame.attrs.update(self.settings, rule=self.rule, label=self.label, synthetic=self.synthetic)
        return frame

    def __repr__(self) -> str:
        last = f"{self.open_age}+" if self.open_age is not None else self._end - 1
        parts = [self.label, self.sex, f"ages {self.ages[0]}-{last}", f"{self.rule} rule"]
        if "closure" in self.settings:
            parts.append(f"closure {self.settings['closure']}")
        if np.isfinite(self.ex[0]):
            parts.append(f"e{self.ages[0]} {self.ex[0]:.2f}")
        return f"<LifeTable{' (synthetic)' if self.synthetic else ''}: {', '.join(filter(None, parts))}>"
