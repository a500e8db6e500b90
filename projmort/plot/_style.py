"""What every plot shares: its axes, the colours of groups, literal text and the mark for synthetic data."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.ticker import MaxNLocator

from projmort.errors import SettingError

INK = "#1f4e79"
ACCENT = "#c8501e"
SEX_COLOURS = {"female": ACCENT, "male": INK}
GREY = "#6b6b6b"

_SYNTHETIC = "Synthetic data"


def axes(ax: Axes | None, *, size: tuple[float, float] = (7.5, 4.5)) -> Axes:
    """The user's axes as they are, or new ones in the package's style."""
    if ax is None:
        return panels(None, 1, size=size)[0]
    if not isinstance(ax, Axes):
        raise SettingError(f"ax must be matplotlib Axes, not {type(ax).__name__}.")
    return ax


def panels(
    ax: Sequence[Axes] | None, count: int, *, columns: int = 3, size: tuple[float, float] = (4.0, 3.2)
) -> list[Axes]:
    """`count` axes: the user's, or a new grid with panels of this size."""
    if ax is not None:
        given = list(np.ravel(np.array(ax, dtype=object)))
        if len(given) < count:
            raise SettingError(
                f"This plot has {count} panels, so ax must hold {count} axes, not {len(given)}."
            )
        return [axes(one) for one in given[:count]]
    # Only now, so that drawing on a bare Figure never starts a backend.
    from matplotlib import pyplot

    columns = min(columns, count)
    rows = -(-count // columns)
    figure = pyplot.figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    made = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    for one in made:
        one.spines[["top", "right"]].set_visible(False)
        one.grid(color="0.92", linewidth=0.7)
        one.set_axisbelow(True)
    return made


def colours(count: int) -> list[str]:
    """Colours for groups in their order, from dark to light, safe for colour-blind readers."""
    if count <= 2:
        return [INK, ACCENT][:count]
    return [to_hex(colormaps["viridis"](float(place))) for place in np.linspace(0.0, 0.88, count)]


def colours_of(names: Sequence[object]) -> list[str]:
    """As `colours`, but women and men have the same ones in every plot."""
    if all(str(name) in SEX_COLOURS for name in names):
        return [SEX_COLOURS[str(name)] for name in names]
    return colours(len(names))


def plain(text: object) -> str:
    """Text that matplotlib shows as written: a pair of dollar signs would start mathematics."""
    return str(text).replace("$", r"\$")


def legend(
    ax: Axes,
    handles: Sequence[Artist],
    labels: Sequence[object],
    *,
    title: str | None = None,
    beside: bool = False,
) -> None:
    """A legend with literal labels, beside the axes if it is long."""
    # Set afterwards, for matplotlib drops an entry whose label starts with an underscore.
    blanks = [" "] * len(labels)
    if beside or len(labels) > 6:
        box = ax.legend(handles, blanks, loc="upper left", bbox_to_anchor=(1.0, 1.0), fontsize="small")
    else:
        box = ax.legend(handles, blanks, fontsize="small")
    box.set_frame_on(False)
    if title is not None:
        box.set_title(plain(title))
        box.get_title().set_fontsize("small")
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set_text(plain(label))


def whole_ticks(ax: Axes) -> None:
    """Years and ages on the horizontal axis, never 2012.5."""
    ax.xaxis.set_major_locator(MaxNLocator(nbins="auto", steps=[1, 2, 5, 10], integer=True))


def finish(ax: Axes, *, x: str, y: str, title: str = "", synthetic: bool = False) -> Axes:
    """Label the axes with literal text, and mark synthetic data in the bottom right corner."""
    ax.set_xlabel(plain(x))
    ax.set_ylabel(plain(y))
    if title:
        ax.set_title(plain(title), loc="left", fontsize="medium")
    if synthetic:
        mark_synthetic(ax)
    return ax


def mark_synthetic(ax: Axes) -> None:
    if not any(text.get_text() == _SYNTHETIC for text in ax.texts):
        ax.text(
            0.99, 0.01, _SYNTHETIC, transform=ax.transAxes, ha="right", va="bottom", color=GREY, size="small"
        )
