"""Stochastic mortality projection by deprivation group."""

from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import TYPE_CHECKING

from projmort._version import __version__
from projmort.data.mortality_data import MortalityData
from projmort.errors import (
    ComparisonWarning,
    ConvergenceWarning,
    DataWarning,
    ProjectionWarning,
    ProjmortError,
    ProjmortWarning,
)
from projmort.evaluation.backtest import backtest
from projmort.evaluation.compare import compare
from projmort.evaluation.variance import variance_by_source
from projmort.fitting.bootstrap import Bootstrap, bootstrap
from projmort.fitting.fitter import fit
from projmort.fitting.result import Fit
from projmort.io.reading.deaths import read
from projmort.io.reading.life_tables import read_life_table
from projmort.io.reading.scales import read_improvement_scale
from projmort.io.storage import load, save
from projmort.lifetable.table import LifeTable
from projmort.models.model import Model
from projmort.models.named import model
from projmort.models.terms import Effect, Term
from projmort.simulation.result import Projection
from projmort.simulation.simulator import simulate
from projmort.timeseries.process import Process
from projmort.valuation.basis import MortalityBasis
from projmort.valuation.outcome import Outcome
from projmort.valuation.portfolio import PortfolioValue

if TYPE_CHECKING:
    from projmort import (
        bases,
        capital,
        datasets,
        diagnostics,
        experience,
        export,
        frailty,
        improvement,
        inequality,
        laws,
        plot,
    )

__all__ = [
    "Bootstrap",
    "ComparisonWarning",
    "ConvergenceWarning",
    "DataWarning",
    "Effect",
    "Fit",
    "LifeTable",
    "Model",
    "MortalityBasis",
    "MortalityData",
    "Outcome",
    "PortfolioValue",
    "Process",
    "Projection",
    "ProjectionWarning",
    "ProjmortError",
    "ProjmortWarning",
    "Term",
    "__version__",
    "backtest",
    "bases",
    "bootstrap",
    "capital",
    "compare",
    "datasets",
    "diagnostics",
    "experience",
    "export",
    "fit",
    "frailty",
    "improvement",
    "inequality",
    "laws",
    "load",
    "model",
    "plot",
    "read",
    "read_improvement_scale",
    "read_life_table",
    "save",
    "simulate",
    "variance_by_source",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> ModuleType:
        """The namespaces load on first use, which keeps `import projmort` quick."""
        if name.startswith("_") or not name.isidentifier() or find_spec(f"projmort.{name}") is None:
            raise AttributeError(f"module 'projmort' has no attribute {name!r}")
        return import_module(f"projmort.{name}")


def __dir__() -> list[str]:
    return list(__all__)
