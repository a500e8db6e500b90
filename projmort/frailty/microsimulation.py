"""The period factor found by simulating lives, as Hansen does, and the register of those lives."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from projmort import limits
from projmort._arrays import Floats, Ints, Label, count, frozen, one_group, positions, seed_of, spans
from projmort._stored import ReadOnly
from projmort._threads import thread_map
from projmort.data.counts import cell_index
from projmort.errors import ConvergenceWarning, SettingError, warn
from projmort.frailty.selection import Selection, checked
from projmort.laws._shared import MOST_LIVES
from projmort.lifetable.survival import age_reached

# A cohort is followed for as long as this many of its lives are expected to be left.
_FEWEST_SURVIVORS = 10
_MOST_ITERATIONS = 3000
# Simulated deaths must match to this share of their own standard deviation, or to within one life.
_TOLERANCE = 0.05


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Microsimulation:
    """Simulated cohorts whose deaths match the data. Make one with `projmort.frailty.microsimulate`.

    Attributes
    ----------
    selection : Selection
        The model that was simulated.
    cohorts : ndarray of int
        The years of birth.
    converged : bool
        Whether every cohort's deaths came to match.
    iterations : int
        The most that any cohort took.
    settings : mapping
        The settings that made it.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[5])
    >>> simulation = pm.frailty.microsimulate(pm.frailty.fit(data), lives=5000, cohorts=[1930], seed=1)
    >>> simulation.cohorts, simulation.converged
    (array([1930]), True)
    """

    selection: Selection
    cohorts: Ints
    converged: bool
    iterations: int
    settings: Mapping[str, object]
    _lives: int
    _seed: int
    # h, with axes (group, cohort, age), and NaN where a cohort is not followed.
    _hazards: Floats

    def to_frame(self) -> pd.DataFrame:
        """The simulated period factor beside the exact one.

        Returns
        -------
        DataFrame
            One row per cell that was followed: the simulated `period_factor`, the `exact` one, and the Monte Carlo
            `standard_error` of the logarithm of the first.

        Examples
        --------
        >>> import projmort as pm
        >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[5])
        >>> simulation = pm.frailty.microsimulate(pm.frailty.fit(data), lives=5000, cohorts=[1930], seed=1)
        >>> simulation.to_frame().tail(1).round(2)
           group  year  age  period_factor  exact  standard_error
        18     5  2019   89           0.83   0.84            0.08
        """
        model = self.selection
        born = np.subtract.outer(model.years, model.ages)
        rows = np.minimum(np.searchsorted(self.cohorts, born), len(self.cohorts) - 1)
        hazards = np.where(
            self.cohorts[rows] == born, self._hazards[:, rows, np.arange(len(model.ages))], np.nan
        )
        followed = np.isfinite(hazards)
        rates, behind = model._rates[followed], model._behind[followed]
        shape = np.broadcast_to(model._shape, hazards.shape)[followed]
        # The delta method on ln h = H/k + ln(exp(m/k) - 1), where the simulated H and m are independent.
        of_rate = np.exp(behind) * np.expm1(rates) / np.expm1(-rates / shape) ** 2
        columns = {
            "period_factor": (hazards / np.exp(model._log_ageing))[followed],
            "exact": np.exp(model._log_factor[followed]),
            "standard_error": np.sqrt((np.expm1(behind) + of_rate) / self._lives) / shape,
        }
        frame = pd.DataFrame(
            columns, index=cell_index(model.groups, model.years, model.ages)[followed.ravel()]
        )
        frame.attrs.update(self.settings)
        return frame.reset_index()

    def register(self, cohort: int, *, group: Label | None = None) -> pd.DataFrame:
        """The simulated lives of one cohort.

        Parameters
        ----------
        cohort : int
            A year of birth.
        group : label, optional
            Needed if there are several.

        Returns
        -------
        DataFrame
            One row per life: its `frailty`, its `age` at exit, and whether it `died` then. Those alive at the top
            age, or when the data end, leave without dying.

        Raises
        ------
        SettingError
            If the cohort was not simulated, or too few of it survive their first year.

        Examples
        --------
        >>> import projmort as pm
        >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[5])
        >>> simulation = pm.frailty.microsimulate(pm.frailty.fit(data), lives=5000, cohorts=[1930], seed=1)
        >>> simulation.register(1930).head(2).round(1)
              frailty   age  died
        life
        0       168.1  85.8  True
        1       172.0  88.0  True
        """
        model = self.selection
        position, row = one_group(group, model.groups), int(positions("cohorts", [cohort], self.cohorts)[0])
        hazards = self._hazards[position, row]
        ages = model.ages[np.isfinite(hazards)]
        if not ages.size:
            raise SettingError(f"Too few of cohort {cohort} survive their first year. Simulate more lives.")
        frailty, endurance = _lives(model, position, int(cohort), self._lives, self._seed)
        at_death = age_reached(ages, hazards[np.isfinite(hazards)], endurance)
        end = ages[-1] + 1
        frame = pd.DataFrame({"frailty": frailty, "age": np.minimum(at_death, end), "died": at_death < end})
        frame.attrs.update(self.settings, cohort=int(cohort), group=model.groups[position])
        return frame.rename_axis("life")

    def __repr__(self) -> str:
        return (
            f"<Microsimulation{' (synthetic data)' if self.settings['synthetic'] else ''}: "
            f"{len(self.selection.groups)} group(s), cohorts {spans(self.cohorts)}, "
            f"{self._lives:,} lives each, {self.iterations} iterations"
            f"{'' if self.converged else ', not converged'}>"
        )


def microsimulate(
    selection: Selection,
    *,
    lives: int = 100_000,
    cohorts: Iterable[int] | None = None,
    seed: int | None = None,
) -> Microsimulation:
    """Simulate lives in each birth cohort, and scale phi by observed over simulated rates until they agree.

    The exact recursion takes no part: it is the check. A cohort's lives depend only on the seed, the group and the
    cohort, so a register can be drawn again without being stored.

    Parameters
    ----------
    selection : Selection
        From `projmort.frailty.fit`.
    lives : int
        The size of each cohort, at least 100.
    cohorts : iterable of int, optional
        Years of birth: by default all in the data.
    seed : int, optional
        By default a fresh one, which the result's settings keep.

    Returns
    -------
    Microsimulation
        Each cohort is followed for as long as ten of its lives are expected to be left.

    Raises
    ------
    SettingError
        If a cohort is not in the data.
    LimitError
        If there are too many lives in all.

    Warns
    -----
    ConvergenceWarning
        If some cohort's deaths do not come to match.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[5])
    >>> pm.frailty.microsimulate(pm.frailty.fit(data), lives=5000, cohorts=[1930], seed=1).converged
    True
    """
    checked(selection)
    lives, seed = count("lives", lives, 100), seed_of(seed)
    limits.require("The number of lives", lives, MOST_LIVES, "Simulate fewer.")
    born = np.arange(selection.years[0] - selection.ages[-1], selection.years[-1] - selection.ages[0] + 1)
    if cohorts is not None:
        born = born[positions("cohorts", cohorts, born)]
    tasks = [(group, cohort) for group in range(len(selection.groups)) for cohort in born.tolist()]
    limits.require("Lives times cohorts", lives * len(tasks), limits.ARRAY_VALUES, "Name fewer cohorts.")
    results = thread_map(lambda task: _calibrate(selection, task[0], task[1], lives, seed), tasks)
    iterations = max(taken for _, taken in results)
    if iterations > _MOST_ITERATIONS:
        warn("Some cohorts' deaths did not come to match the data. Simulate more lives.", ConvergenceWarning)
    return Microsimulation(
        selection=selection,
        cohorts=frozen(born),
        converged=iterations <= _MOST_ITERATIONS,
        iterations=min(iterations, _MOST_ITERATIONS),
        settings=ReadOnly({**selection.settings, "lives": lives, "seed": seed}),
        _lives=lives,
        _seed=seed,
        _hazards=frozen(np.array([one for one, _ in results]).reshape(len(selection.groups), len(born), -1)),
    )


def _lives(model: Selection, group: int, cohort: int, lives: int, seed: int) -> tuple[Floats, Floats]:
    """Each life's frailty z, and the sum of h that it can endure: a unit exponential over z.

    Dying when that sum is reached is the same as a draw each year, with the time inside the year included.
    """
    rng = np.random.default_rng([seed, group, cohort % (1 << 32)])
    frailty = np.maximum(rng.gamma(model._shape[group, 0, 0], model._scale[group, 0, 0], lives), 1e-290)
    return frailty, rng.standard_exponential(lives) / frailty


def _calibrate(model: Selection, group: int, cohort: int, lives: int, seed: int) -> tuple[Floats, int]:
    """A cohort's h by age, and the iterations taken."""
    rows = cohort + model.ages - model.years[0]
    followed = (rows < len(model.years)) & ((rows >= 0) | (model.settings["history"] == "stationary"))
    observed = model._rates[group, np.clip(rows, 0, len(model.years) - 1), np.arange(len(rows))] * followed
    followed &= lives * np.exp(-np.cumsum(observed)) >= _FEWEST_SURVIVORS
    found = np.full(len(rows), np.nan)
    if not followed.any():
        return found, 0
    observed = observed[followed]
    alive = lives * np.exp(observed - np.cumsum(observed))
    allowed = np.maximum(_TOLERANCE * np.sqrt(observed / alive), np.minimum(1 / alive, 0.2 * observed))

    # The same lives serve every iteration. Sorted, they give the simulated -ln(survival) by a look-up, and
    # interpolation keeps it rising through ages at which nobody happens to die.
    frailty, endurance = _lives(model, group, cohort, lives, seed)
    endured = np.r_[0.0, np.sort(endurance)]
    lost = -np.log1p(-np.arange(lives + 1) / (lives + 1))
    hazards = observed / frailty.mean()
    steps, before = np.ones(len(observed)), np.zeros(len(observed))
    iterations = 1
    while iterations <= _MOST_ITERATIONS:
        simulated = np.diff(np.interp(np.cumsum(hazards), endured, lost), prepend=0.0)
        if np.all(np.abs(simulated - observed) <= allowed):
            break
        error = np.log(observed / np.clip(simulated, observed / 10, None))
        # A finite sample is lumpy, so a full step can overshoot for ever: shorten it where it has.
        steps = np.where(error * before < 0, np.maximum(steps / 2, 1e-3), np.minimum(steps * 1.2, 1.0))
        hazards *= np.exp(steps * error)
        before, iterations = error, iterations + 1
    found[followed] = hazards
    return found, iterations
