"""Telling many groups apart: choosing them, and naming each line where it ends."""

from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb
from matplotlib.lines import Line2D

from projmort._advice import Wording
from projmort._arrays import Floats, Label
from projmort.data import strata
from projmort.errors import SettingError
from projmort.plot._style import SEX_COLOURS, colours, legend, plain

MOST_LABELS = 14
MOST_PANELS = 36
_LONGEST_LABEL = 32


def chosen(groups: Iterable[Label] | None, available: Sequence[Label], sex: str | None = None) -> list[int]:
    """The positions of the groups asked for, in the data's order."""
    return strata.select(available, sex, None, groups)[0]


def group_colours(groups: Sequence[Label], sex: str | None) -> list[str]:
    """With both sexes, each has a hue of its own, from dark to light."""
    if sex != strata.BOTH:
        return colours(len(groups))
    return [
        to_hex(1 - depth * (1 - np.array(to_rgb(SEX_COLOURS[str(one)]))))
        for one, places in strata.by_sex(groups, sex).items()
        for depth in np.linspace(1.0, 0.5, len(places))
    ]


def ends_of_each_sex(places: Sequence[int], groups: Sequence[Label], sex: str | None) -> list[int]:
    """The first and the last of these places, within each sex."""
    own = [[place for place in places if place in rows] for rows in strata.by_sex(groups, sex).values()]
    return list(dict.fromkeys(each[end] for each in own if each for end in (0, -1)))


def require_few(count: int) -> None:
    if count > MOST_PANELS:
        raise SettingError(
            f"{count} panels could not be read.", Wording(f" Name at most {MOST_PANELS} with groups=.")
        )


def short(label: object) -> str:
    text = str(label)
    return text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL - 1]}…"


def group_legend(ax: Axes, groups: Sequence[Label], palette: Sequence[str] | None = None) -> None:
    """Name the groups' colours; of very many, an even sample from first to last."""
    if len(groups) < 2:
        return
    palette = palette or colours(len(groups))
    named = np.linspace(0, len(groups) - 1, min(len(groups), MOST_LABELS)).round().astype(int).tolist()
    legend(
        ax,
        [Line2D([], [], color=palette[place]) for place in named],
        [short(groups[place]) for place in named],
        title=None if len(named) == len(groups) else f"{len(named)} of {len(groups)} groups",
    )


def _spread(heights: Floats, gap: float) -> Floats:
    """The nearest heights that lie at least `gap` apart, in the same order."""
    order, places = np.argsort(heights), np.arange(len(heights))
    steps, totals = gap * places, np.append(0, np.cumsum(heights[order] - gap * places))
    # Isotonic regression by its max-min formula, for scipy.optimize takes longer to import than a plot to draw.
    lengths = places + 1 - places[:, None]
    means = np.where(lengths > 0, (totals[1:] - totals[:-1, None]) / np.maximum(lengths, 1), np.inf)
    least = np.minimum.accumulate(means[:, ::-1], axis=1)[:, ::-1]
    moved = np.empty(len(heights))
    fitted = np.where(lengths > 0, least, -np.inf).max(axis=0)
    moved[order] = np.clip(fitted, 0.0, max(0.0, 1 - steps[-1])) + steps
    return moved


def label_ends(ax: Axes, ends: Floats, labels: Sequence[object], palette: Sequence[str]) -> None:
    """Write each label beside the right edge, as near to its line's end as the others allow."""
    low, high = ax.get_ylim()
    heights = (ends - low) / (high - low)
    line_height = 11.0 / (ax.bbox.height * 72 / ax.figure.dpi)
    places = _spread(heights, line_height)
    for height, place, label, colour in zip(heights, places, labels, palette, strict=True):
        ax.plot([1.003, 1.022], [height, place], color=colour, lw=0.6, transform=ax.transAxes, clip_on=False)
        # Darker than the line, for pale text is hard to read.
        red, green, blue = (0.8 * part for part in to_rgb(colour))
        ink = (red, green, blue)
        ax.text(1.027, place, plain(short(label)), color=ink, size=8.5, va="center", transform=ax.transAxes)


def name_groups(ax: Axes, groups: Sequence[Label]) -> None:
    """Groups at 0, 1, 2 and so on along the horizontal axis; of very many, an even sample."""
    named = range(0, len(groups), -(-len(groups) // (2 * MOST_LABELS)))
    labels = [plain(short(groups[place])) for place in named]
    slanted = sum(map(len, labels)) > 30
    ax.set_xticks(
        named,
        labels,
        rotation=35 * slanted,
        ha="right" if slanted else "center",
        rotation_mode="anchor",
        size="small",
    )
    ax.set_xlim(-0.6, len(groups) - 0.4)
