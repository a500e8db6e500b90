"""Expected deaths: the force of mortality of a basis, constant within each cell, times the central exposure."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from projmort._advice import Argument, Message, Wording
from projmort._arrays import Floats, Ints, Label, number, some, spans
from projmort._stored import Stored
from projmort.bases import from_table
from projmort.data import strata
from projmort.data.grid import ONE_GROUP
from projmort.data.labels import folded, text_of
from projmort.errors import DataError, DataWarning, SettingError, warn
from projmort.experience import factors
from projmort.experience.exposure import Cells, Spells
from projmort.lifetable.table import LifeTable
from projmort.simulation.result import Projection
from projmort.valuation.basis import MortalityBasis
from projmort.valuation.rates import DirectRates, FromSource, rows_of

Standard = MortalityBasis | Projection | LifeTable | Mapping[Label, LifeTable]

# A higher force is a table's way of saying that nobody lives to this age.
_CERTAIN_DEATH = 5.0


def as_basis(given: Standard) -> MortalityBasis:
    if isinstance(given, LifeTable | Mapping):
        return from_table(given)
    if isinstance(given, Projection):
        return given.basis()
    if not isinstance(given, MortalityBasis):
        raise SettingError(
            f"basis must be a MortalityBasis, a Projection or a LifeTable, not {type(given).__name__}."
        )
    return given


def strata_of(basis: MortalityBasis) -> tuple[tuple[str | None, ...], tuple[Label, ...]]:
    """Each label's sex and group. Populations that were combined as "female" and "male" count as both sexes."""
    by_sex = set(strata.sexes_of(basis.groups, strata.BOTH)) == set(strata.SEXES)
    sex = strata.BOTH if by_sex else basis._sex
    return strata.sexes_of(basis.groups, sex), strata.groups_of(basis.groups, sex)


def places_in(basis: MortalityBasis, table: pd.DataFrame) -> Ints:
    """The position in the basis of each row's sex and group, of which only those that it tells apart matter."""
    stated = dict(zip(("sex", "group"), strata_of(basis), strict=True))
    needed = [name for name, labels in stated.items() if len(set(labels)) > 1]
    fixes = {
        "sex": Message("Give each life's sex, or use a basis that does not depend on it."),
        "group": Message(
            "Give each life's group, or average the basis over the scheme's mix with ",
            Wording("projmort.experience.blend", "--mix"),
            ".",
        ),
    }
    for name in needed:
        if name not in table:
            raise DataError(
                f"The basis differs by {name}, and the records have no such column. ", fixes[name]
            )
        factors.require_filled(table, name, fixes[name])
    known = {
        tuple(folded(str(stated[name][place])) for name in needed): place
        for place in range(len(basis.groups))
    }
    kind, examples = factors.kinds([table[name] for name in needed], len(table))
    wanted = table[needed].iloc[examples].to_numpy(object)
    places = [known.get(tuple(folded(text_of(label)) for label in labels), -1) for labels in wanted]
    if absent := [repr(": ".join(map(str, wanted[each]))) for each, place in enumerate(places) if place < 0]:
        raise DataError(
            f"The basis has no rates for {some(absent)}: it has {some(list(map(repr, basis.groups)), 12)}. Use its "
            "labels in the records."
        )
    return np.array(places, np.int64)[kind]


class Force:
    """A basis's force of mortality in the cells of a study. Its last age is open."""

    def __init__(self, basis: MortalityBasis, cells: Cells, table: pd.DataFrame) -> None:
        if basis.path_count > 1:
            raise SettingError(
                "Expected deaths need one set of rates. Make a basis of one path, or of the median."
            )
        self.places = places_in(basis, table)
        self._ages, self._years = basis._span, range(int(cells.years.min()), int(cells.years.max()) + 1)
        _require_cover(basis, cells)
        self._rates = np.zeros((len(basis.groups), len(self._ages), len(self._years)))
        for place in np.unique(self.places).tolist():
            self._rates[place] = basis._rates.rates(place, self._ages, self._years)[..., 0]
        forces = self._at(places_in(basis, cells.table), cells.ages, cells.years)
        if (beyond := forces > _CERTAIN_DEATH).any():
            warn(
                Message(
                    f"The basis has nobody alive at the ages {spans(cells.ages[beyond])}, where lives are observed, "
                    "so it expects too many deaths there. Make the study with ",
                    _ages_advice(int(cells.ages.min()), int(cells.ages[beyond].min()) - 1),
                    ".",
                ),
                DataWarning,
            )
        sexes = set(strata_of(basis)[0])
        if (
            sexes < set(strata.SEXES)
            and "sex" in table
            and (others := set(table["sex"].dropna().unique()) - sexes)
        ):
            warn(f"The basis is {sexes.pop()}, and it is applied to {others.pop()} lives too.", DataWarning)

    def _at(self, places: Ints, ages: Ints, years: Ints) -> Floats:
        rows = np.minimum(ages, self._ages[-1]) - self._ages[0]
        return np.asarray(self._rates[places, rows, years - self._years[0]])

    def expected(self, spells: Spells) -> Floats:
        return spells.exposure * self._at(self.places[spells.rows], spells.ages, spells.years)


def _ages_advice(first: int, last: int) -> Wording:
    return Wording(f"ages=range({first}, {last + 1})", f"--ages {first}-{last}")


def _require_cover(basis: MortalityBasis, cells: Cells) -> None:
    ages, years = basis._span, basis._known_years
    if (young := cells.ages < ages[0]).any():
        raise SettingError(
            f"The basis starts at age {ages[0]}, but {cells.exposure[young].sum():,.1f} years of exposure and "
            f"{cells.deaths[young].sum():,.0f} deaths are younger. Use a wider basis, or make the study with ",
            _ages_advice(ages[0], ages[-1]),
            ".",
        )
    if cells.years.min() < years[0] or cells.years.max() > years[-1]:
        early = cells.years.min() < years[0]
        raise SettingError(
            f"The basis has rates for {spans(years)}, and the study covers {spans(cells.years)}. Use a basis for "
            "those years, or make the study with ",
            Argument("start", f"{years[0]}-01-01") if early else Argument("end", f"{years[-1]}-12-31"),
            ".",
        )


@dataclass(frozen=True, eq=False)
class WeightedRates(FromSource, DirectRates, Stored):
    """Each group's force is a weighted sum of those of `source`. `weights` has axes (group, source's group, age)."""

    source: DirectRates
    weights: Floats

    def rates(self, group: int, ages: range, years: range) -> Floats:
        weights = self.weights[group, :, rows_of(ages, self.ages), None, None]
        used = np.flatnonzero(self.weights[group].any(axis=1)).tolist()
        return np.asarray(sum(weights[place] * self.source.rates(place, ages, years) for place in used))


def reweighted(
    basis: MortalityBasis, weights: Floats, how: str, synthetic: bool, **changes: Any
) -> MortalityBasis:
    settings = {
        **basis.settings,
        "adjusted": ", ".join(str(step) for step in (basis.settings.get("adjusted"), how) if step),
        "synthetic": bool(basis.settings["synthetic"] or synthetic),
    }
    return replace(basis, _rates=WeightedRates(basis._rates, weights), settings=settings, **changes)


@runtime_checkable
class _Study(Protocol):
    @property
    def _cells(self) -> Cells: ...


def blend(basis: Standard, mix: Mapping[Label, float] | _Study) -> MortalityBasis:
    """A basis averaged over a scheme's mix of groups, for when some members' groups are not known.

    Each sex's force of mortality is the weighted mean of its groups', with the same shares at every age.

    Parameters
    ----------
    basis : MortalityBasis, Projection, or LifeTables by group
        Rates by group, such as deprivation decile.
    mix : mapping or Study
        The share or number of lives in each group, by label or by plain group; those not named have none. From a
        study, the shares are of each sex's exposure among the lives whose group is known.

    Returns
    -------
    MortalityBasis
        With one group for each sex.

    Raises
    ------
    SettingError
        If a group is not in the basis, a share is negative, or a sex has no share.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles()
    >>> tables = {group: pm.LifeTable.from_data(data.select(groups=[group])).close() for group in ("2", "9")}
    >>> pm.experience.blend(tables, {"2": 0.3, "9": 0.7}).groups
    ('all',)
    """
    basis = as_basis(basis)
    sexes, groups = strata_of(basis)
    shares = np.zeros(len(groups))
    if isinstance(mix, Mapping):
        for name, share in mix.items():
            named = [
                folded(text_of(name)) in map(folded, map(str, pair))
                for pair in zip(basis.groups, groups, strict=True)
            ]
            if not any(named):
                raise SettingError(
                    f"No group {name!r}: the basis has {some(list(map(repr, basis.groups)), 12)}."
                )
            shares[named] += number("Each share of the mix", share, -1e-300)
    elif isinstance(mix, _Study) and "group" in (table := mix._cells.table):
        known = (
            table[["sex", "group"] if len(set(sexes)) > 1 and "sex" in table else ["group"]]
            .notna()
            .all(axis=1)
        )
        np.add.at(shares, places_in(basis, table[known]), mix._cells.exposure[known.to_numpy()])
    else:
        raise SettingError("mix must map groups to their shares, or be a study whose records have a group.")
    kept = list(dict.fromkeys(sexes))
    weights = np.array([shares * [own == sex for own in sexes] for sex in kept])
    if not weights.sum(axis=1).all():
        raise SettingError(
            "The mix has no lives, or none of one sex of the basis. Give shares for it, or select the other."
        )
    weights = np.repeat((weights / weights.sum(axis=1, keepdims=True))[..., None], len(basis.ages), axis=2)
    labels, sex = (tuple(map(str, kept)), strata.BOTH) if len(kept) > 1 else ((ONE_GROUP,), kept[0])
    return reweighted(basis, weights, "averaged over a scheme's groups", False, groups=labels, _sex=sex)
