"""Summing groups into one population, and setting populations or the sexes side by side."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from projmort import limits
from projmort._advice import Argument
from projmort._arrays import Floats, Label, some, spans
from projmort.data import grid, labels, strata
from projmort.data.counts import AnyCounts, Counts
from projmort.errors import DataError, SettingError


def _require_label(label: object) -> None:
    if isinstance(label, bool) or not isinstance(label, str | int) or label == "":
        raise SettingError(f"A group's label must be text or a whole number, not {label!r}.")


def of_groups(data: AnyCounts, sex: str | None, groups: Iterable[Label] | None) -> AnyCounts:
    places, kept, sex = strata.select(data.groups, data.sex, sex, groups)
    return replace(data, deaths=data.deaths[places], exposure=data.exposure[places], groups=kept, sex=sex)


def total(data: AnyCounts, label: Label) -> AnyCounts:
    _require_label(label)
    if data.sex == strata.BOTH:
        parts = [total(of_groups(data, sex, None), label) for sex in strata.by_sex(data.groups, data.sex)]
        return replace(
            parts[0],
            deaths=np.concatenate([part.deaths for part in parts]),
            exposure=np.concatenate([part.exposure for part in parts]),
            groups=tuple(strata.label_of(str(part.sex), label) for part in parts),
            sex=strata.BOTH,
            notes=(*data.notes, "The groups were summed within each sex."),
        )
    among = grid.total_group(data.deaths, data.exposure)
    if among is not None and (len(data.groups) > 3 or labels.is_total(str(data.groups[among]))):
        raise DataError(
            f"The group {data.groups[among]!r} is already the sum of the others, so a "
            "total would count twice. "
            f"Use select(groups=[{data.groups[among]!r}])."
        )
    # A group without lives in a cell has no deaths there, whether they are written as 0 or left blank.
    deaths = np.where((data.exposure == 0) & (data.exposure > 0).any(axis=0), 0.0, data.deaths)
    return replace(
        data,
        deaths=deaths.sum(axis=0, keepdims=True),
        exposure=data.exposure.sum(axis=0, keepdims=True),
        groups=(label,),
        notes=(*data.notes, f"{len(data.groups)} group(s) were summed into one."),
    )


def combine(populations: Mapping[Label, AnyCounts], sex: str | None = None) -> AnyCounts:
    if (
        not isinstance(populations, Mapping)
        or not populations
        or not all(isinstance(part, Counts) for part in populations.values())
    ):
        raise SettingError("combine takes a mapping of labels to MortalityData, as {'male': a, 'female': b}.")
    if sex is not None:
        by_sex = {labels.sex_of(name): part for name, part in populations.items()}
        if sex != strata.BOTH or len(populations) != 2 or set(by_sex) != set(strata.SEXES):
            raise SettingError(
                "To join the sexes, label the two populations 'male' and 'female', and pass ",
                Argument("sex", strata.BOTH),
                ".",
            )
        return both_sexes(by_sex["male"], by_sex["female"])
    (first_name, first), parts = next(iter(populations.items())), list(populations.values())
    # The sex stays at the front of a label.
    kind = strata.BOTH if all(part.sex == strata.BOTH for part in parts) else None
    members: dict[Label, tuple[AnyCounts, int]] = {}
    for name, part in populations.items():
        _require_label(name)
        if not all(
            np.array_equal(getattr(part, axis), getattr(first, axis)) for axis in ("years", "ages", "widths")
        ):
            ours, theirs = (
                f"years {spans(d.years)}, ages {labels.age_range(d.ages, d.widths)}" for d in (first, part)
            )
            raise DataError(
                f"{first_name!r} has {ours}, but {name!r} has {theirs}. Use select to "
                "give them the same years "
                "and ages."
            )
        plain = strata.groups_of(part.groups, kind)
        for place, one in enumerate(strata.sexes_of(part.groups, kind)):
            label = name if len(set(plain)) == 1 else f"{name}: {plain[place]}"
            members[label if one is None else strata.label_of(one, label)] = (part, place)
    if len(set(map(str, members))) < sum(len(part.groups) for part in parts):
        raise SettingError("Two of the groups would have the same label. Rename one of the populations.")
    limits.require(
        "The number of cells", sum(part.deaths.size for part in parts), limits.CELLS, "Combine fewer."
    )
    groups = labels.natural_order(members)
    ordered = [members[group] for group in groups]
    return replace(
        first,
        deaths=np.stack([part.deaths[place] for part, place in ordered]),
        exposure=np.stack([part.exposure[place] for part, place in ordered]),
        groups=tuple(groups),
        sex=first.sex if all(part.sex == first.sex for part in parts) else None,
        synthetic=any(part.synthetic for part in parts),
        notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
    )


def both_sexes(male: AnyCounts, female: AnyCounts) -> AnyCounts:
    """Men and women as one data set. Years or ages that one sex lacks become its empty cells, with a warning."""
    parts = {"female": female, "male": male}
    for sex, part in parts.items():
        if part.sex not in (None, sex):
            raise DataError(f"The data given as {sex} are {part.sex}. Give each sex its own data.")
    years = np.union1d(male.years, female.years)
    intervals = {pair for part in parts.values() for pair in zip(part.ages, part.widths, strict=True)}
    ages, widths = (np.array(values) for values in zip(*sorted(intervals), strict=True))
    if (ages[:-1] + widths[:-1] > ages[1:]).any():
        men, women = (labels.age_range(part.ages, part.widths) for part in (male, female))
        raise DataError(
            f"The sexes' age intervals differ: {men} for males, {women} for females. "
            "Keep only the ages that they share."
        )
    alone = len(male.groups) == len(female.groups) == 1
    groups = [sex if alone else f"{sex}: {group}" for sex, part in parts.items() for group in part.groups]
    limits.require("The number of cells", len(groups) * len(years) * len(ages), limits.CELLS, "Keep fewer.")

    def widened(part: Counts, values: Floats) -> Floats:
        wide = np.full((len(values), len(years), len(ages)), np.nan)
        wide[:, np.searchsorted(years, part.years)[:, None], np.searchsorted(ages, part.ages)] = values
        return wide

    joined = replace(
        female,
        deaths=np.concatenate([widened(part, part.deaths) for part in parts.values()]),
        exposure=np.concatenate([widened(part, part.exposure) for part in parts.values()]),
        groups=tuple(groups),
        years=years,
        ages=ages,
        widths=widths,
        sex=strata.BOTH,
        synthetic=male.synthetic or female.synthetic,
    )
    notes = grid.Notes()
    for sex, part in parts.items():
        for note in part.notes:
            shared = note in male.notes and note in female.notes
            notes.add(note if shared else f"{note} ({sex.capitalize()}s.)")
    announce_unequal_sexes(joined, notes)
    return replace(joined, notes=notes.publish())


def announce_unequal_sexes(data: Counts, notes: grid.Notes) -> None:
    """Say which years, ages and groups only one sex has."""
    observed, plain = data.observed, strata.groups_of(data.groups, data.sex)
    for sex, places in strata.by_sex(data.groups, data.sex).items():
        for name, values, others in (("years", data.years, (0, 2)), ("ages", data.ages, (0, 1))):
            if (lacking := observed.any(axis=others) & ~observed[places].any(axis=others)).any():
                notes.announce(
                    f"The sexes have unequal {name}: {sex}s have no data for {spans(values[lacking])}. Those cells "
                    f"are empty and get no weight. To treat the sexes alike, keep only the {name} that they share."
                )
        if absent := labels.natural_order(set(plain) - {plain[place] for place in places}):
            notes.announce(
                f"The sexes have unequal groups: there are no {sex}s in {some(absent)}, and none will be "
                "projected. Check that the groups are spelt alike for both."
            )
