"""Fan charts."""

import re
from collections.abc import Iterable, Sequence
from numbers import Real

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, to_hex
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator

from projmort._arrays import Label, positions
from projmort.data import strata
from projmort.errors import SettingError
from projmort.plot._grids import group_panels, round_values, same_heights
from projmort.plot._groups import (
    MOST_LABELS,
    chosen,
    ends_of_each_sex,
    group_colours,
    label_ends,
    require_few,
    short,
)
from projmort.plot._history import Course, course
from projmort.plot._style import ACCENT, GREY, INK, axes, finish, plain, whole_ticks
from projmort.simulation.result import Projection
from projmort.valuation.measures import rates_named
from projmort.valuation.outcome import Outcome

_USUAL_AGE = 65
_INTERVALS = (0.5, 0.8, 0.9)
# The opacity of the bands where all of them overlap.
_DEPTH = 0.33


def fan(
    outcome: Outcome,
    *,
    ax: Axes | None = None,
    age: int | None = None,
    groups: Iterable[Label] | None = None,
    history: Projection | None = None,
    intervals: Iterable[float] = _INTERVALS,
) -> Axes:
    """A fan chart: every group's median, named where it ends, with fans for the highest and the lowest group.

    Parameters
    ----------
    outcome : Outcome
        Such as `projection.life_expectancy(ages=[65])`.
    ax : Axes, optional
        Where to draw; by default a new figure.
    age : int, optional
        One of the outcome's ages: by default 65, or the nearest to it.
    groups : iterable of labels, optional
        By default all.
    history : Projection, optional
        The projection that made the outcome. It adds the fitted years, and crude values as points for log rates,
        period life expectancy and their gaps and slope indices.
    intervals : iterable of float
        The probabilities of the central intervals that are shaded.

    Returns
    -------
    Axes
        The axes drawn on.

    Raises
    ------
    SettingError
        If the outcome has only one year or lacks the age or a group, or `history` did not make it.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[2, 5, 9])
    >>> projection = pm.simulate(pm.fit(data, "lee-carter"), horizon=10, paths=200, seed=1)
    >>> pm.plot.fan(projection.life_expectancy(ages=[65]), history=projection).get_title("left")
    'Period life expectancy at age 65'
    """
    age, places, widths, drawn = _prepared(outcome, age, groups, history, intervals)
    ax, palette = axes(ax, size=(8.4, 5.2)), _palette(outcome, places)
    medians = drawn.quantiles[..., 0]
    order = np.argsort(np.nan_to_num(medians).mean(axis=1)).tolist()
    extremes = {order[0], order[-1]}
    crowded = len(places) > MOST_LABELS
    for row, place in enumerate(places):
        if row in extremes:
            _fan(ax, drawn, row, palette[place])
        else:
            ax.plot(drawn.years, medians[row], color=palette[place], lw=0.4 if crowded else 0.9, zorder=2.5)
    _frame(ax, outcome, drawn)
    labels, whose = _labels(outcome)
    if len(outcome.groups) > 1:
        ends = ends_of_each_sex([places[row] for row in order], outcome.groups, outcome._sex)
        named = [
            row for row in order if (places[row] in ends or not crowded) and np.isfinite(medians[row, -1])
        ]
        label_ends(
            ax,
            medians[named, -1],
            [labels[places[row]] for row in named],
            [palette[places[row]] for row in named],
        )
    _key(ax, drawn, widths if outcome.path_count > 1 else [], GREY if len(places) > 1 else palette[places[0]])
    note = _note(outcome)
    if len(places) > 2 and outcome.path_count > 1:
        note = f"Medians of {len(places)} groups, with intervals for the highest and the lowest.\n{note}"
    ax.annotate(
        plain(note),
        (0, 0),
        (0, -36),
        xycoords="axes fraction",
        textcoords="offset points",
        va="top",
        size=8,
        color=GREY,
    )
    return finish(
        ax, x="Year", y=_unit(outcome), title=_title(outcome, age) + whose, synthetic=_synthetic(outcome)
    )


def fan_panels(
    outcome: Outcome,
    *,
    ax: Sequence[Axes] | None = None,
    age: int | None = None,
    groups: Iterable[Label] | None = None,
    history: Projection | None = None,
    intervals: Iterable[float] = _INTERVALS,
) -> list[Axes]:
    """A fan for each group in a panel of its own, all on one scale, with the others' medians in grey.

    Parameters
    ----------
    outcome : Outcome
        Such as `projection.life_expectancy(ages=[65])`.
    ax : sequence of Axes, optional
        One for each panel; by default a new figure.
    age, groups, history, intervals
        As for `fan`.

    Returns
    -------
    list of Axes
        A panel for each group.

    Raises
    ------
    SettingError
        As `fan` does, or if there are more than 36 groups or too few axes.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[2, 5, 9])
    >>> projection = pm.simulate(pm.fit(data, "lee-carter"), horizon=10, paths=200, seed=1)
    >>> len(pm.plot.fan_panels(projection.life_expectancy(ages=[65]), groups=[2, 9]))
    2
    """
    require_few(len(chosen(groups := _listed(groups), _checked(outcome).groups, outcome._sex)))
    age, places, widths, drawn = _prepared(outcome, age, groups, history, intervals)
    made, columns = group_panels(ax, len(places))
    # The user's own figure gets no title, so there the panels keep their whole labels.
    labels, whose = _labels(outcome) if ax is None and len(places) > 1 else (outcome.groups, "")
    for row, one in enumerate(made):
        one.plot(drawn.years, drawn.quantiles[..., 0].T, color="0.78", lw=0.5, zorder=1)
        _fan(one, drawn, row, INK)
    same_heights(made)
    for row, (one, place) in enumerate(zip(made, places, strict=True)):
        _frame(one, outcome, drawn)
        one.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], integer=True))
        first = row % columns == 0
        one.tick_params(labelleft=first)
        title = short(labels[place])
        finish(one, x="", y=_unit(outcome) if first else "", title=title, synthetic=_synthetic(outcome))
    _key(made[0], drawn, widths if outcome.path_count > 1 else [], INK)
    if ax is None:
        made[0].figure.suptitle(plain(_title(outcome, age) + whose), x=0.01, ha="left")
        made[0].figure.supxlabel(plain(_note(outcome)), x=0.01, ha="left", size=8, color=GREY)
    else:
        made[0].set_xlabel(plain(_note(outcome).replace("; ", "\n")), size=8, color=GREY)
    return made


def _listed(groups: Iterable[Label] | None) -> Iterable[Label] | None:
    return list(groups) if isinstance(groups, Iterable) and not isinstance(groups, str) else groups


def _checked(outcome: Outcome) -> Outcome:
    if not isinstance(outcome, Outcome):
        raise SettingError(
            f"A fan takes an Outcome, such as projection.life_expectancy(ages=[65]), not {type(outcome).__name__}."
        )
    if len(outcome.years) < 2:
        raise SettingError("A fan needs an outcome with at least two years.")
    return outcome


def _prepared(
    outcome: Outcome,
    age: int | None,
    groups: Iterable[Label] | None,
    history: Projection | None,
    intervals: Iterable[float],
) -> tuple[int, list[int], list[float], Course]:
    """The quantiles' levels are the median, and then the two ends of each interval from the widest in."""
    ages = _checked(outcome).ages
    column = np.argmin(np.abs(ages - _USUAL_AGE)) if age is None else positions("ages", [age], ages)[0]
    listed = list(intervals) if isinstance(intervals, Iterable) else [None]
    if not all(isinstance(width, Real) and 0 < float(width) < 1 for width in listed):
        raise SettingError(f"intervals must lie between 0 and 1, such as [0.5, 0.9], not {intervals!r}.")
    widths = sorted({float(width) for width in listed if width}, reverse=True)
    levels = [0.5, *((1 + side * width) / 2 for width in widths for side in (-1, 1))]
    places, age = chosen(groups, outcome.groups, outcome._sex), int(ages[column])
    return age, places, widths, course(outcome, places, age, levels, history)


def _labels(outcome: Outcome) -> tuple[Sequence[Label], str]:
    """Each line's name, and a second line for the title that says what all of them compare."""
    if "compared" not in outcome.settings:
        return outcome.groups, ""
    if len(outcome.groups) == 1:
        return outcome.groups, f"\n{str(outcome.groups[0])[:80]}"
    names, _, compared = zip(*(str(label).partition(": ") for label in outcome.groups), strict=True)
    return (
        (names, f"\n{compared[0][:80]}") if len(set(compared)) == 1 and compared[0] else (outcome.groups, "")
    )


def _palette(outcome: Outcome, places: Sequence[int]) -> list[str]:
    """Two strong colours for the ends of the order, where the fans usually are, and quiet ones between."""
    count = len(outcome.groups)
    if outcome._sex == strata.BOTH:
        return group_colours(outcome.groups, outcome._sex)
    if len(places) == 1:
        return [INK] * count
    ramp = LinearSegmentedColormap.from_list("groups", [INK, "#8c8c8c", ACCENT])
    return [to_hex(ramp(float(share))) for share in np.interp(range(count), [places[0], places[-1]], [0, 1])]


def _opacity(layers: int, of: int) -> float:
    return float(1 - (1 - _DEPTH) ** (layers / max(of, 2)))


def _fan(ax: Axes, drawn: Course, row: int, colour: str) -> None:
    median, *ends = drawn.quantiles[row].T
    for low, high in zip(ends[::2], ends[1::2], strict=True):
        ax.fill_between(drawn.years, low, high, color=colour, alpha=_opacity(1, len(ends) // 2), lw=0)
    for edge in ends[:2]:
        ax.plot(drawn.years, edge, color=colour, lw=0.5, alpha=0.6)
    ax.plot(drawn.years, median, color=colour, lw=1.7, zorder=3)
    if drawn.crude is not None and drawn.data_years is not None:
        ax.plot(drawn.data_years, drawn.crude[row], "o", ms=3, mfc="white", mec=colour, mew=0.8, zorder=4)


def _frame(ax: Axes, outcome: Outcome, drawn: Course) -> None:
    span = drawn.years[-1] - drawn.years[0]
    ax.set_xlim(drawn.years[0] - (0.015 * span if drawn.crude is not None else 0), drawn.years[-1])
    whole_ticks(ax)
    start = outcome.settings.get("jump_off_year")
    if isinstance(start, int) and drawn.years[0] < start < drawn.years[-1]:
        ax.axvline(start, color=GREY, lw=0.7, ls=":")
    low, high = ax.get_ylim()
    if "compared" in outcome.settings and low < 0 < high:
        ax.axhline(0, color=GREY, lw=0.7)
    if outcome.name == "log rate":
        _name_rates(ax, low, high)
    ax.set_ylim(low, high)


def _name_rates(ax: Axes, low: float, high: float) -> None:
    """Put the ticks at round rates, for nobody thinks in their logarithms."""
    ax.set_yticks(np.log(round_values(np.exp(low), np.exp(high))))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{np.exp(value):.3g}"))


def _key(ax: Axes, drawn: Course, widths: Sequence[float], colour: str) -> None:
    handles: list[Artist] = [Line2D([], [], color=colour, lw=1.7, label="Median" if widths else "Projection")]
    for layers, width in reversed(list(enumerate(widths, 1))):
        label = f"{100 * width:g}% interval"
        handles.append(Patch(color=colour, alpha=_opacity(layers, len(widths)), lw=0, label=label))
    if drawn.crude is not None:
        handles.append(Line2D([], [], ls="", marker="o", ms=3, mfc="white", mec=colour, label="Crude"))
    # A fan opens to the right, so the free corner is on the left, on the side that it moves towards.
    rising = np.nanmean(drawn.quantiles[:, -1, 0]) >= np.nanmean(drawn.quantiles[:, :3, 0])
    ax.legend(handles=handles, loc="upper left" if rising else "lower left", frameon=False, fontsize=8)


def _synthetic(outcome: Outcome) -> bool:
    return bool(outcome.settings.get("synthetic"))


def _unit(outcome: Outcome) -> str:
    if outcome.name == "log rate":
        return "Central death rate (log scale)"
    if outcome.name.endswith("life expectancy"):
        return f"{outcome.name.capitalize()} (years)"
    return outcome.name[:1].upper() + outcome.name[1:]


def _title(outcome: Outcome, age: int) -> str:
    settings = outcome.settings
    words = "death rate" if outcome.name == "log rate" else outcome.name
    if settings.get("basis"):
        words = re.sub("life expectancy|annuity|survival probability", rf"{settings['basis']} \g<0>", words)
    words += f" at age {age}"
    if settings.get("to_age") is not None:
        words += f", to age {settings['to_age']}"
    if settings.get("duration") is not None:
        words += f", over {settings['duration']} years"
    if "sex_half_life" in settings and outcome._sex in strata.SEXES:
        words += f", {outcome._sex}s"
    return words[0].upper() + words[1:]


def _note(outcome: Outcome) -> str:
    settings, parts = outcome.settings, []
    if "model" in settings:
        parts.append(
            f"model: {short(settings['model'])}" + " (NOT converged)" * (settings.get("converged") is False)
        )
    if rates := rates_named(settings):
        parts.append(rates[:60])
    if outcome.path_count > 1:
        parts.append(f"{outcome.path_count:,} paths")
    if "uncertainty" in settings and outcome.path_count > 1:
        parts.append(f"{settings['uncertainty']} uncertainty")
    if settings.get("closure"):
        parts.append(f"closure: {str(settings['closure']).replace('kannisto', 'Kannisto')}")
    note = "; ".join(parts)
    return note and f"{note[0].upper()}{note[1:]}."
