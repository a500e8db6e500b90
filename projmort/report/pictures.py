"""The package's plots as the bytes of image files, drawn without a display."""

from __future__ import annotations

import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from projmort.report.page import Pending, Picture

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The size in inches of a picture that stands beside another.
HALF = (6.0, 4.2)
_SCREEN_DPI, _PRINT_DPI = 130, 200
# Nothing stands above these plots' axes, so a title at a fixed height spares measuring them again and again.
_STYLE = {"pdf.fonttype": 42, "axes.titley": 1.0}
# The usual level of compression takes twice as long, for a tenth of the size.
_PNG: dict[str, Any] = {"format": "png", "pil_kwargs": {"compress_level": 3}}

Draw = Callable[[], Any]


@contextmanager
def _drawn(draw: Draw, size: tuple[float, float] | None, dpi: int) -> Iterator[Figure]:
    """The figure of a plot, in the same style whatever the user's own settings, and closed afterwards."""
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    before = set(pyplot.get_fignums())
    try:
        with pyplot.style.context(["default", {**_STYLE, "figure.dpi": dpi}]):
            made = draw()
            figure = (made[0] if isinstance(made, list) else made).figure
            if size is not None:
                figure.set_size_inches(size)
            _lay_out(figure)
            yield figure
    finally:
        for number in set(pyplot.get_fignums()) - before:
            pyplot.close(number)


def _lay_out(figure: Any) -> None:
    """Once, which spares each `savefig` a trial drawing.

    The tight layout measures each panel once and the constrained one twice, but only that can place a colour bar.
    """
    if all(each.get_subplotspec() is not None for each in figure.axes):
        figure.set_layout_engine("tight", pad=0.5)
    figure.get_layout_engine().execute(figure)
    figure.set_layout_engine(None)


def _saved(figure: Figure, **options: Any) -> bytes:
    figure.savefig(buffer := io.BytesIO(), **options)
    return buffer.getvalue()


def png(draw: Draw, size: tuple[float, float] | None = None) -> bytes:
    """A picture for the screen, of the plot's own size unless one is given in inches."""
    with _drawn(draw, size, _SCREEN_DPI) as figure:
        return _saved(figure, **_PNG)


def png_and_pdf(draw: Draw) -> tuple[bytes, bytes]:
    """For a picture that is a file of its own, fit for print."""
    with _drawn(draw, None, _PRINT_DPI) as figure:
        return _saved(figure, **_PNG), _saved(figure, format="pdf", metadata={"CreationDate": None})


def picture(title: str, draw: Draw, size: tuple[float, float] | None = None) -> Pending:
    """A plot as a part of the report. It is drawn when the report is written."""
    return Pending(title, lambda: Picture(title, png(draw, size)))
