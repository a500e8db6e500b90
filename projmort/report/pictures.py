"""The package's plots as the bytes of image files, drawn without a display."""

from __future__ import annotations

import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from projmort.report.output import Invocation
from projmort.report.page import Part, Picture

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The size in inches of a picture that stands beside another.
HALF = (6.0, 4.2)
_SCREEN_DPI, _PRINT_DPI = 130, 200

Draw = Callable[[], Any]


@contextmanager
def _drawn(draw: Draw, size: tuple[float, float] | None = None) -> Iterator[Figure]:
    """The figure of a plot, in the same style whatever the user's own settings, and closed afterwards."""
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    before = set(pyplot.get_fignums())
    try:
        with pyplot.style.context("default"), pyplot.rc_context({"pdf.fonttype": 42}):
            made = draw()
            figure = (made[0] if isinstance(made, list) else made).figure
            if size is not None:
                figure.set_size_inches(size)
            # Laid out once, which spares each `savefig` a trial drawing.
            figure.get_layout_engine().execute(figure)
            figure.set_layout_engine(None)
            yield figure
    finally:
        for number in set(pyplot.get_fignums()) - before:
            pyplot.close(number)


def _saved(figure: Figure, **options: Any) -> bytes:
    figure.savefig(buffer := io.BytesIO(), **options)
    return buffer.getvalue()


def png(draw: Draw, size: tuple[float, float] | None = None) -> bytes:
    with _drawn(draw, size) as figure:
        return _saved(figure, format="png", dpi=_SCREEN_DPI)


def png_and_pdf(draw: Draw) -> tuple[bytes, bytes]:
    """For a picture that is a file of its own, fit for print."""
    with _drawn(draw) as figure:
        made = _saved(figure, format="png", dpi=_PRINT_DPI)
        return made, _saved(figure, format="pdf", metadata={"CreationDate": None})


def picture(
    invocation: Invocation, title: str, draw: Draw, size: tuple[float, float] | None = None
) -> list[Part]:
    """A plot as a part of the report, or the reason why these data cannot give it."""
    return invocation.attempt(title, lambda: Picture(title, png(draw, size)))
