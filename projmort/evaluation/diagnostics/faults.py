"""Cohorts and years that stand so far from their neighbours that the data may be at fault."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd
from scipy.ndimage import median_filter

from projmort._arrays import Bools, Floats, Ints, Label, number
from projmort._threads import single_threaded_blas
from projmort.data.mortality_data import MortalityData
from projmort.errors import DataWarning, SettingError, warn
from projmort.evaluation.diagnostics._shared import baseline, count_dispersion, counts, rescaled
from projmort.evaluation.diagnostics.spikes import LEAST_LENGTH, spikes
from projmort.fitting.result import Fit

# With fewer expected deaths a logarithm is too far from normal to be tested.
_FEWEST_DEATHS = 30.0
# In fewer years a cohort cannot be told from a few odd cells.
_FEWEST_YEARS = 3
_COLUMNS = {
    "kind": str,
    "at": np.int64,
    "group": object,
    "excess": float,
    "z": float,
    "deaths": float,
    "flagged": bool,
}


@dataclass(frozen=True)
class _Series:
    """Log actual over expected by cohort or year, with its variance for Poisson deaths."""

    kind: str
    group: Label | None
    places: Ints
    deaths: Floats
    values: Floats
    noise: Floats


def flags(
    source: Fit | MortalityData, *, significance: float = 0.01, least: float = 0.02, only_flagged: bool = True
) -> pd.DataFrame:
    """Cohorts and years whose deaths stand out from their neighbours', in all groups together or in one.

    The test is of the data, so a model's cohort or period term cannot hide a fault. A fit only supplies its cells.
    A war or an epidemic is flagged too: the test cannot tell why a year is odd.

    Parameters
    ----------
    source : Fit or MortalityData
        The data, or a fit whose cells with weight are tested.
    significance : float
        About the chance that sound data raise any flag at all.
    least : float
        The smallest excess or shortfall worth a flag, as a share.
    only_flagged : bool
        False gives every cohort and year that was tested, with the column `flagged`.

    Returns
    -------
    DataFrame
        The strongest flag first. `kind` is "cohort" or "year", and `at` says which. `excess` is the share by which
        its `deaths` exceed what the neighbours suggest, and `z` is that in standard errors. `group` is missing
        where all groups are taken together; otherwise the group is measured against the others.

    Raises
    ------
    SettingError
        If `source` is something else, `significance` is not between 0 and 1, or `least` is negative.

    Warns
    -----
    DataWarning
        If there are too few years or deaths to test anything.

    Examples
    --------
    >>> import projmort as pm
    >>> cells = pm.datasets.synthetic_deciles().total().select(ages=range(60, 90)).to_frame()
    >>> cells.loc[cells["year"] - cells["age"] == 1935, "exposure"] *= 0.9
    >>> pm.diagnostics.flags(pm.MortalityData.from_frame(cells, open_top=False))[["kind", "at", "excess"]].round(2)
         kind    at  excess
    0  cohort  1935     0.1
    """
    if not isinstance(source, Fit | MortalityData):
        raise SettingError(f"flags takes a Fit or MortalityData, not {type(source).__name__}.")
    if not isinstance(least, Real) or not 0 <= least < np.inf:
        raise SettingError(f"least must be a share of zero or more, such as 0.02, not {least!r}.")
    data = source.data if isinstance(source, Fit) else source
    used = (
        data.observed & np.isfinite(data.widths) & (source.weights > 0 if isinstance(source, Fit) else True)
    )
    table = _tested(data, used, number("significance", significance, 0, 1))
    if table.empty:
        warn(
            f"Nothing could be tested: that takes {LEAST_LENGTH} years or cohorts with about "
            f"{_FEWEST_DEATHS:.0f} deaths each.",
            DataWarning,
        )
    tested = sorted(set(table["kind"]))
    table["flagged"] &= table["excess"].abs() >= least
    if only_flagged:
        table = table[table.pop("flagged")].sort_values("z", key=lambda z: -z.abs(), ignore_index=True)
    table.attrs.update(significance=significance, least=least, tested=tested, synthetic=data.synthetic)
    return table


@single_threaded_blas()
def _tested(data: MortalityData, used: Bools, significance: float) -> pd.DataFrame:
    deaths, exposure = counts(data, used)
    expected = baseline(deaths, exposure)
    dispersion = count_dispersion(deaths, expected)
    years = np.broadcast_to(data.years[:, None], deaths.shape[1:])
    found = list(_series("year", years, deaths, rescaled(deaths, exposure, 1), data.groups, 1))
    if not data.banded:
        found = [*_series("cohort", years - data.ages, deaths, expected, data.groups, _FEWEST_YEARS), *found]
    tables = []
    for series in found:
        # The totals get as much of the significance as all the groups' own series.
        peers = sum(len(other.places) for other in found if (other.group is None) == (series.group is None))
        chance = significance / peers / min(len(data.groups), 2)
        times = series.places.astype(np.float64)
        gaps, errors, odd = spikes(times, series.values, dispersion * series.noise, chance)
        group = pd.Series([series.group] * len(gaps), dtype=object)
        columns = (series.kind, series.places, group, np.expm1(gaps), gaps / errors, series.deaths, odd)
        tables.append(pd.DataFrame(dict(zip(_COLUMNS, columns, strict=True))))
    if not tables:
        return pd.DataFrame({name: pd.Series(dtype=kind) for name, kind in _COLUMNS.items()})
    return pd.concat(tables, ignore_index=True)


def _series(
    kind: str, labels: Ints, deaths: Floats, expected: Floats, groups: tuple[Label, ...], fewest: int
) -> Iterator[_Series]:
    """The series of all groups together, and then each group's less the median of the others'."""
    places, codes = np.unique(labels.ravel(), return_inverse=True)

    def sums(values: Floats) -> Floats:
        """With the total as the first row."""
        rows = np.array([np.bincount(codes, each.ravel(), len(places)) for each in values], np.float64)
        return np.vstack([rows.sum(axis=0), rows]) if len(groups) > 1 else rows

    actual, usual = sums(deaths), sums(expected)
    logs = np.log((actual + 0.5) / (usual + 0.5))
    # The noise goes by the neighbours' deaths, or a year that has lost most of its own would excuse itself.
    size = usual * np.exp(median_filter(logs, size=(1, 5), mode="mirror"))
    seen = np.bincount(codes, expected.any(axis=0).ravel()) >= fewest
    logs = np.where(seen & (size >= _FEWEST_DEATHS), logs, np.nan)
    noise = 1 / np.maximum(size, _FEWEST_DEATHS)
    for row, group in enumerate((None, *groups)[: len(logs)]):
        values, variance = logs[row], noise[row]
        if row:
            others = np.delete(logs, [0, row], axis=0)
            number = np.isfinite(others).sum(axis=0)
            # Where no other group is large enough to test, their total serves.
            rest = np.log((actual[0] - actual[row] + 0.5) / (usual[0] - usual[row] + 0.5))
            middle = np.nanmedian(np.where(number > 0, others, rest), axis=0)
            remaining = size[0] - size[row]
            values = np.where(remaining >= _FEWEST_DEATHS, values - middle, np.nan)
            typical = np.sum(np.isfinite(others) * np.delete(noise, [0, row], axis=0), axis=0)
            # A median has about pi/2 times a mean's variance.
            spread = np.where(number > 2, np.pi / 2, 1.0) * typical / np.maximum(number, 1) ** 2
            variance = variance + np.where(number > 0, spread, 1 / np.maximum(remaining, _FEWEST_DEATHS))
        if (known := np.isfinite(values)).sum() >= LEAST_LENGTH:
            yield _Series(kind, group, places[known], actual[row, known], values[known], variance[known])
