"""Summing groups into one population, and setting populations side by side as groups."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from projmort import limits
from projmort._arrays import Label, spans
from projmort.data import grid, labels
from projmort.data.counts import AnyCounts, Counts
from projmort.errors import DataError, SettingError


def _require_label(label: object) -> None:
    if isinstance(label, bool) or not isinstance(label, str | int) or label == "":
        raise SettingError(f"A group's label must be text or a whole number, not {label!r}.")


def total(data: AnyCounts, label: Label) -> AnyCounts:
    _require_label(label)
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


def combine(populations: Mapping[Label, AnyCounts]) -> AnyCounts:
    if (
        not isinstance(populations, Mapping)
        or not populations
        or not all(isinstance(part, Counts) for part in populations.values())
    ):
        raise SettingError("combine takes a mapping of labels to MortalityData, as {'male': a, 'female': b}.")
    (first_name, first), parts = next(iter(populations.items())), list(populations.values())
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
        for place, group in enumerate(part.groups):
            members[name if len(part.groups) == 1 else f"{name}: {group}"] = (part, place)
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
