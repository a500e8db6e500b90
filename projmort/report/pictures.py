"""The package's plots as the bytes of image files, drawn without a display."""

from __future__ import annotations

import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd
from matplotlib import pyplot
from matplotlib.figure import Figure

from projmort import plot
from projmort.errors import ModelError
from projmort.report.results import Results
from projmort.valuation.outcome import Outcome

_SCREEN_DPI, _PRINT_DPI = 130, 200

Draw = Callable[[], Any]


@contextmanager
def _drawn(draw: Draw, size: tuple[float, float] | None = None) -> Iterator[Figure]:
    """The figure of a plot, in the same style whatever the user's own settings, and closed afterwards."""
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


def with_history(fan: Callable[..., Any], outcome: Outcome, results: Results) -> Draw:
    def draw() -> Any:
        try:
            return fan(outcome, history=results.projection)
        except ModelError:
            # Some year of the data has no rates. The projection stands without them.
            return fan(outcome)

    return draw


def fan_chart(results: Results) -> tuple[bytes, bytes]:
    """As PNG and as PDF."""
    with _drawn(with_history(plot.fan, results.charted, results)) as figure:
        picture = _saved(figure, format="png", dpi=_PRINT_DPI)
        return picture, _saved(figure, format="pdf", metadata={"CreationDate": None})


def backtest(table: pd.DataFrame) -> bytes:
    return png(lambda: plot.backtest(table))
