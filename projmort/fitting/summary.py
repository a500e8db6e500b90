"""A fit in words and a few small tables."""

from __future__ import annotations

from html import escape
from textwrap import fill
from typing import TYPE_CHECKING

import pandas as pd

from projmort._arrays import spans
from projmort.errors import ModelError

if TYPE_CHECKING:
    from projmort.fitting.result import Fit

_WIDTH = 96
_MOST_ROWS = 40


class Summary(str):
    """Text that shows itself as it prints, at a prompt and in a notebook."""

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return f"<pre>{escape(self)}</pre>"


def summarise(fit: Fit) -> Summary:
    data, model = fit.data, fit.model
    dispersion = fit._dispersion[fit._optimum.likelihood.used]
    facts = {
        "Formula": model.formula,
        "Response": model.family,
        "Data": f"{len(data.groups)} group(s), years {spans(data.years)}, ages {spans(data.ages)}, {fit.cells:,} cells",
        "Converged": f"{'yes' if fit.converged else 'NO'}, after {fit.iterations} iterations",
        "Log-likelihood": f"{fit.loglik:,.2f}",
        "Deviance": f"{fit.deviance:,.2f}",
        "Degrees of freedom": f"{fit.dof:,.1f} (effective)" if fit.variances else f"{fit.dof:,}",
        "AIC, BIC": f"{fit.aic:,.2f}, {fit.bic:,.2f}",
        "Dispersion": f"{model.dispersion}: {dispersion.min():.3g} to {dispersion.max():.3g}",
    }
    lines = [f"Model {model.name}{', on SYNTHETIC data' if data.synthetic else ''}", "=" * _WIDTH]
    lines += [fill(f"{name:<20}{value}", _WIDTH, subsequent_indent=" " * 20) for name, value in facts.items()]
    if fit.variances:
        lines += ["-" * _WIDTH, f"Variances of random effects ({model.dynamics})"]
        lines += [f"  {name:<18}{variance:.4g}" for name, variance in fit.variances.items()]
    notes = list(fit.notes)
    try:
        tables = {f"{name}: {each.process}": each.to_frame() for name, each in fit.dynamics.items()}
    except ModelError as error:
        tables, notes = {}, [*notes, str(error)]
    if tables := {name: table for name, table in tables.items() if len(table)}:
        table = pd.concat(tables, names=["time series"])
        lines += ["-" * _WIDTH, table.to_string(float_format="{:.4g}".format, max_rows=_MOST_ROWS)]
    if notes:
        lines += ["-" * _WIDTH, *(fill(note, _WIDTH) for note in notes)]
    return Summary("\n".join(lines))
