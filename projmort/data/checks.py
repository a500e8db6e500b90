"""What the data cover, and what in them looks wrong."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from projmort._advice import Message, Wording
from projmort._arrays import Floats, some, spans
from projmort.data import grid, labels
from projmort.data.counts import Counts

# A step is a year's growth that is this far from the usual, and many times its usual distance.
_LEAST_STEP = 0.01
_STEP_SPREADS = 3.5
# The least departure of a cohort's rates from those of its neighbours, and the standard errors it must reach.
_LEAST_COHORT_GAP = 0.08
_COHORT_ERRORS = 6.0


@dataclass(frozen=True)
class Finding:
    """One thing about the data.

    Attributes
    ----------
    kind : str
        Its subject, such as "gaps" or "empty cells".
    level : {"note", "warning"}
        "warning" if it could distort a fit.
    message : str
        What was found, in words.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(years=[2001, 2002, 2005])
    >>> data.check().warnings[0]
    Finding(kind='gaps', level='warning', message='Gaps in the years: there is no 2003-2004.')
    """

    kind: str
    level: Literal["note", "warning"]
    message: str

    def __str__(self) -> str:
        return self.message


@dataclass(frozen=True, repr=False)
class DataCheck:
    """The result of `MortalityData.check`. It prints as a report.

    Attributes
    ----------
    findings : tuple of Finding
        The notes and the warnings.
    synthetic : bool
        Whether the figures are invented.

    Examples
    --------
    >>> import projmort as pm
    >>> check = pm.datasets.synthetic_deciles().select(years=[2001, 2002, 2005]).check()
    >>> print(*check.warnings)
    Gaps in the years: there is no 2003-2004.
    """

    findings: tuple[Finding, ...]
    synthetic: bool = False

    @property
    def warnings(self) -> tuple[Finding, ...]:
        """The findings that could distort a fit."""
        return tuple(finding for finding in self.findings if finding.level == "warning")

    def to_frame(self) -> pd.DataFrame:
        """The findings as a table.

        Returns
        -------
        DataFrame
            One row per finding: kind, level and message.

        Examples
        --------
        >>> import projmort as pm
        >>> pm.datasets.synthetic_deciles().check().to_frame()["kind"].tolist()
        ['reading', 'coverage', 'coverage', 'open age', 'empty cells']
        """
        return pd.DataFrame([vars(finding) for finding in self.findings])

    def __str__(self) -> str:
        notes = [finding for finding in self.findings if finding.level == "note"]
        sections = {
            "How the data were understood": [f.message for f in notes if f.kind == "reading"],
            "What they hold": [f.message for f in notes if f.kind != "reading"],
            "What to look at": [f.message for f in self.warnings] or ["Nothing looks wrong."],
        }
        wrapper = textwrap.TextWrapper(100, "  - ", "    ", break_long_words=False, break_on_hyphens=False)
        blocks = ["\n".join([title, *map(wrapper.fill, lines)]) for title, lines in sections.items() if lines]
        return "\n\n".join(["Synthetic data"] * self.synthetic + blocks)

    __repr__ = __str__


def check(data: Counts) -> DataCheck:
    axes = grid.Axes(data.groups, data.years, data.ages, data.widths)
    reading = [
        Finding("suppressed values", "warning", note)
        if note.startswith(grid.SUPPRESSED)
        else Finding("reading", "note", note)
        for note in data.notes
        if not note.startswith("Stray year")
    ]
    found = (*reading, *_coverage(data), *_cells(data, axes), *_steps(data), *_cohorts(data))
    return DataCheck(found, data.synthetic)


def _coverage(data: Counts) -> Iterator[Finding]:
    deaths, exposure = data.deaths[data.observed].sum(), data.exposure[data.observed].sum()
    yield Finding(
        "coverage",
        "note",
        f"Coverage: years {spans(data.years)}, ages {labels.age_range(data.ages, data.widths)}, sex "
        f"{data.sex or 'not stated'}; {deaths:,.0f} deaths in {exposure:,.0f} person-years.",
    )
    if len(data.groups) > 1:
        yield Finding("coverage", "note", f"{len(data.groups)} groups: {some(data.groups, 12)}.")
    if (absent := np.setdiff1d(np.arange(data.years[0], data.years[-1]), data.years)).size:
        yield Finding("gaps", "warning", f"Gaps in the years: there is no {spans(absent)}.")
    if stray := grid.stray_note(data.years, data.observed):
        yield Finding("stray year", "warning", stray)
    if (gaps := np.diff(data.ages) != data.widths[:-1]).any():
        yield Finding("gaps", "warning", f"Gaps in the ages, after {spans(data.ages[:-1][gaps])}.")
    top = labels.age_label(data.ages[-1], data.widths[-1])
    if data.open_age is None:
        yield Finding("open age", "note", f"The top age in use, {top}, is a closed one.")
    else:
        yield Finding(
            "open age", "note", f"Open age: {top} holds all older ages, and is never fitted as one age."
        )
    if (total := grid.total_group(data.deaths, data.exposure)) is not None:
        yield Finding(
            "total group",
            "warning",
            f"The group {data.groups[total]!r} is the sum of the others. Leave it out of fits.",
        )


def _cells(data: Counts, axes: grid.Axes) -> Iterator[Finding]:
    observed, size = data.observed, data.deaths.size
    nil = int((observed & (data.deaths == 0)).sum())
    message = f"Empty cells: {data.empty_cells:,} of {size:,}"
    if data.empty_cells:
        unexposed = int((data.exposure == 0).sum())
        missing = data.empty_cells - unexposed
        message += f" ({unexposed:,} with no exposure, {missing:,} with a missing value), which get no weight"
    yield Finding("empty cells", "note", f"{message}. Cells with zero deaths, which are valid data: {nil:,}.")
    for name, values, others in (
        ("groups", np.array(data.groups, object), (1, 2)),
        ("years", data.years, (0, 2)),
        ("ages", data.ages, (0, 1)),
    ):
        if (blank := ~observed.any(axis=others)).any():
            shown = some(values[blank].tolist()) if name == "groups" else spans(values[blank])
            yield Finding(
                "empty cells",
                "warning",
                Message(
                    f"No data at all for the {name} {shown}. Leave them out ",
                    Wording("with select", "with --ages, --years or --groups"),
                    ".",
                ),
            )
    filled = observed.sum(axis=(1, 2))
    if thin := [g for g, count in zip(data.groups, filled, strict=True) if 0 < count < np.median(filled) / 5]:
        yield Finding(
            "empty cells", "warning", f"Hardly any data for the groups {some(thin)}. Are they misspelt?"
        )
    if (uncounted := np.isnan(data.deaths) & (data.exposure > 0)).any():
        yield Finding(
            "missing values",
            "warning",
            f"Exposure but no count of deaths in {axes.name(uncounted)}. If nobody died, write 0.",
        )
    if (unexposed_deaths := np.isnan(data.exposure) & (data.deaths > 0)).any():
        yield Finding(
            "missing values",
            "warning",
            f"Deaths but no figure for exposure in {axes.name(unexposed_deaths)}.",
        )
    if data.empty_cells + nil > size / 2:
        yield Finding(
            "sparse",
            "warning",
            f"Sparse data: only {1 - (data.empty_cells + nil) / size:.0%} of the cells "
            "have any deaths. Expect wide "
            "intervals; fewer ages or groups, or a model with few parameters, may serve better.",
        )
    if (above := observed & (data.deaths > data.exposure)).any():
        # A central rate can pass 1 by chance where there are only a few lives.
        suspect = above & (data.deaths > data.exposure + 4 * np.sqrt(np.abs(data.exposure)) + 3)
        suspect |= above & (data.ages < 90) & (data.deaths > 2)
        if suspect.any():
            yield Finding(
                "deaths above exposure",
                "warning",
                f"Deaths above exposure, beyond chance, in {axes.name(suspect)}. Check "
                "the figures and their units.",
            )
        if (above := above & ~suspect).any():
            yield Finding(
                "deaths above exposure",
                "note",
                f"Deaths above exposure in {above.sum():,} cell(s) at ages "
                f"{spans(data.ages[above.any(axis=(0, 1))])}, "
                "as can happen where lives are few.",
            )


def _growth(data: Counts) -> tuple[Floats, Floats]:
    """Log growth of each group's exposure into each year after the first, and the lives that it rests on."""
    before, after = data.exposure[:, :-1], data.exposure[:, 1:]
    follows = np.flatnonzero((np.diff(data.ages) == 1) & (data.widths[1:] == 1))
    if not data.banded and follows.size:
        # Along cohorts and net of deaths, so that neither a large cohort nor a bad winter is a step.
        before = (before - data.deaths[:, :-1] / 2)[..., follows]
        after = (after + data.deaths[:, 1:] / 2)[..., follows + 1]
    known = np.isfinite(before + after)
    start, end = (np.where(known, values, 0.0).sum(axis=2) for values in (before, after))
    usable = (start > 0) & (end > 0) & (np.diff(data.years) == 1)
    return np.where(usable, np.log(np.where(usable, end, 1.0) / np.where(usable, start, 1.0)), np.nan), start


def _steps(data: Counts) -> Iterator[Finding]:
    if len(data.years) < 4:
        return
    growth, lives = _growth(data)
    usual = pd.DataFrame(growth.T).rolling(7, center=True, min_periods=3).median().to_numpy().T
    excess = growth - usual
    spread = 1.4826 * pd.DataFrame(np.abs(excess).T).median().to_numpy()[:, None]
    chance = 1 / np.sqrt(np.maximum(lives, 1.0))
    is_step = np.abs(excess) > np.maximum(np.maximum(_STEP_SPREADS * spread, _LEAST_STEP), 2 * chance)
    found = []
    for year in np.flatnonzero(is_step.any(axis=0)):
        group = int(np.where(is_step[:, year], np.abs(excess[:, year]), 0).argmax())
        whose = f" in group {data.groups[group]}" if len(data.groups) > 1 else ""
        found.append(f"{data.years[year + 1]} ({np.expm1(excess[group, year]):+.1%}{whose})")
    if found:
        yield Finding(
            "exposure steps",
            "warning",
            f"Steps in exposure, with the largest in each year: {some(found, 10)}. New "
            "boundaries, a new version "
            "of the deprivation index or rebased populations can move rates without any change in mortality.",
        )


def _cohorts(data: Counts) -> Iterator[Finding]:
    """Cohorts whose rates lie off those a year older and younger: the mark of a misestimated population."""
    single = data.widths == 1
    inner = (
        np.flatnonzero(
            single[2:] & single[:-2] & (data.ages[2:] - data.ages[:-2] == 2) & (data.ages[1:-1] >= 30)
        )
        + 1
    )
    deaths, exposure = (
        np.where(data.observed, values, 0.0).sum(axis=0) for values in (data.deaths, data.exposure)
    )
    enough = (deaths[:, inner - 1] >= 20) & (deaths[:, inner + 1] >= 20) & (exposure[:, inner] > 0)
    year, age = np.nonzero(enough)
    if not year.size:
        return
    age = inner[age]
    younger, older = (deaths[year, age + step] / exposure[year, age + step] for step in (-1, 1))
    born, place = np.unique(data.years[year] - data.ages[age], return_inverse=True)
    expected = np.bincount(place, exposure[year, age] * np.sqrt(younger * older))
    gap = np.bincount(place, deaths[year, age]) / expected - 1
    odd = (np.abs(gap) > np.maximum(_LEAST_COHORT_GAP, _COHORT_ERRORS * np.sqrt(1.5 / expected))) & (
        np.bincount(place) >= 3
    )
    # An odd cohort makes each of its neighbours look half as odd the other way.
    beside = np.maximum(np.abs(np.r_[0, gap[:-1]]), np.abs(np.r_[gap[1:], 0]))
    odd &= beside < 1.5 * np.abs(gap)
    if odd.any():
        shown = [f"{cohort} ({size:+.0%})" for cohort, size in zip(born[odd], gap[odd], strict=True)]
        yield Finding(
            "cohorts",
            "warning",
            "Cohorts whose death rates lie off those of their neighbours: "
            f"{some(shown, 8)}. Their exposures may be "
            "misestimated, as happens after an abrupt change in births. Consider a cohort term, "
            "or giving them no weight.",
        )
