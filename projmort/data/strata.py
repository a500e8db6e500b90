"""Sex and group in one label: "female: 5", or just "female" where there is one population.

Whatever has `sex == "both"` is labelled so. The functions here take the labels and that `sex`, and serve for one sex
too, so callers need not tell the cases apart.
"""

from collections.abc import Iterable, Sequence

import pandas as pd

from projmort._advice import Argument
from projmort._arrays import Label, group_position, some
from projmort.data.grid import ONE_GROUP
from projmort.data.labels import sex_or_code, text_of, typed
from projmort.errors import SettingError

BOTH = "both"
SEXES = ("female", "male")


def label_of(sex: str, group: Label) -> str:
    return sex if group == ONE_GROUP else f"{sex}: {group}"


def sexes_of(labels: Sequence[Label], sex: str | None) -> tuple[str | None, ...]:
    """Each label's sex."""
    return tuple(str(label).partition(": ")[0] if sex == BOTH else sex for label in labels)


def groups_of(labels: Sequence[Label], sex: str | None) -> tuple[Label, ...]:
    """Each label's group without its sex. Groups that are all whole numbers are integers."""
    if sex != BOTH:
        return tuple(labels)
    return typed(str(label).partition(": ")[2] or ONE_GROUP for label in labels)


def frame(labels: Sequence[Label], sex: str | None) -> pd.DataFrame:
    """The columns sex and group, indexed by label."""
    columns = {"sex": list(sexes_of(labels, sex)), "group": list(groups_of(labels, sex))}
    return pd.DataFrame(columns, index=pd.Index(list(labels), name="label"))


def by_sex(labels: Sequence[Label], sex: str | None) -> dict[str | None, list[int]]:
    """The positions of each sex's labels."""
    places: dict[str | None, list[int]] = {}
    for place, one in enumerate(sexes_of(labels, sex)):
        places.setdefault(one, []).append(place)
    return places


def _of_sex(labels: Sequence[Label], sex: str | None, wanted: object) -> tuple[str, list[int]]:
    """The wanted sex in our spelling, and the positions of its labels."""
    places = by_sex(labels, sex)
    spelt = sex_or_code(text_of(wanted))
    if spelt is None or spelt not in places:
        there = " and ".join(repr(one) for one in places if one)
        raise SettingError(
            f"No sex {wanted!r} here: " + (f"there is only {there}." if there else "the sex is not stated.")
        )
    return spelt, places[spelt]


def position(labels: Sequence[Label], sex: str | None, wanted_sex: object, group: Label | None) -> int:
    """The position of a sex and group. Either may be None if that leaves no doubt, and `group` may be a whole label."""
    places = list(range(len(labels))) if wanted_sex is None else _of_sex(labels, sex, wanted_sex)[1]
    plain = groups_of(labels, sex)
    if group is not None:
        named = [place for place in places if str(group) in (str(labels[place]), str(plain[place]))]
        places = named or [places[group_position(group, [labels[place] for place in places])]]
    if len(places) > 1:
        what = "sex" if len({plain[place] for place in places}) == 1 else "group"
        raise SettingError(
            f"Name the {what}: it could be any of {some([repr(labels[place]) for place in places], 12)}."
        )
    return places[0]


def select(
    labels: Sequence[Label], sex: str | None, wanted_sex: object, groups: Iterable[Label] | None
) -> tuple[list[int], tuple[Label, ...], str | None]:
    """What `select(sex=, groups=)` keeps: the positions, their labels afterwards, and the sex afterwards.

    Choosing a sex leaves plain labels. A plain group stands for that group of every sex.
    """
    places, plain, after = list(range(len(labels))), groups_of(labels, sex), sex
    if wanted_sex not in (None, sex):
        if wanted_sex == BOTH:
            raise SettingError(
                "The sexes are not kept apart here. Read the data with ", Argument("sex", BOTH), "."
            )
        after, places = _of_sex(labels, sex, wanted_sex)
    shown = labels if after == sex else plain
    if groups is not None:
        if isinstance(groups, str) or not isinstance(groups, Iterable):
            raise SettingError(f"groups must be a list of labels, such as [{groups!r}].")
        named: dict[str, list[int]] = {}
        for place in places:
            for name in {str(labels[place]), str(plain[place])}:
                named.setdefault(name, []).append(place)
        there = [shown[place] for place in places]
        places = sorted(
            {place for group in groups for place in named.get(str(group)) or [group_position(group, there)]}
        )
        if not places:
            raise SettingError("groups is empty.")
    return places, tuple(shown[place] for place in places), after
