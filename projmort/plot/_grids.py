"""Grids of panels that belong to one fit."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from projmort.fitting.result import Fit
from projmort.plot._groups import require_few, short
from projmort.plot._style import finish, panels


def finish_fit(ax: Axes, fit: Fit, *, x: str, y: str, title: str = "") -> Axes:
    """As `finish`, with the marks that the fit calls for."""
    title = title if fit.converged else f"{title} (NOT converged)".strip()
    return finish(ax, x=x, y=y, title=title, synthetic=fit.data.synthetic)


def model_name(fit: Fit) -> str:
    return "the default model" if fit.model.name == "default" else f"model {short(fit.model.name)}"


def group_panels(ax: Sequence[Axes] | None, count: int) -> tuple[list[Axes], int]:
    """A panel for each group, and the number of them in a row."""
    require_few(count)
    columns = count if count <= 3 else min(6, -(-count // 2))
    size = (7.5, 4.8) if count == 1 else (4.2, 3.6) if columns <= 3 else (2.5, 3.0)
    return panels(ax, count, columns=columns, size=size), columns if ax is None else 1


def same_heights(made: Sequence[Axes]) -> None:
    limits = [one.get_ylim() for one in made]
    for one in made:
        one.set_ylim(min(low for low, _ in limits), max(high for _, high in limits))


def log_scale(ax: Axes) -> None:
    """A logarithmic vertical axis with plain numbers at round values."""
    ax.set_yscale("log")
    ax.set_yticks(round_values(*ax.get_ylim()))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.4g}"))
    ax.yaxis.set_minor_locator(NullLocator())


def round_values(low: float, high: float) -> list[float]:
    """Ticks for a logarithmic axis."""
    if high < 4.5 * low:
        values = MaxNLocator(9, steps=[1, 2, 5, 10]).tick_values(low, high)
    else:
        values = LogLocator(
            subs=(1, 2, 5) if high < 1000 * low else (1,), numticks=12 if high > 1e9 * low else 99
        ).tick_values(low, high)
    return [float(value) for value in values if low <= value <= high]
