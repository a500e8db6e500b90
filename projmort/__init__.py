"""Stochastic mortality projection by deprivation group."""

from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

from projmort._version import __version__
from projmort.data.mortality_data import MortalityData
from projmort.data.reading import read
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
from projmort.lifetable.reading import read_life_table
from projmort.lifetable.table import LifeTable
from projmort.models.model import Model
from projmort.models.named import model
from projmort.models.process import Process
from projmort.models.terms import Effect, Term
from projmort.output.storage import load, save
from projmort.projection.basis import MortalityBasis
from projmort.projection.outcome import Outcome
from projmort.projection.portfolio import PortfolioValue
from projmort.projection.result import Projection
from projmort.projection.simulator import simulate

if TYPE_CHECKING:
    from projmort import frailty, improvement, laws
    from projmort.data import datasets
    from projmort.evaluation import diagnostics
    from projmort.output import export, plot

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
    "bootstrap",
    "compare",
    "datasets",
    "diagnostics",
    "export",
    "fit",
    "frailty",
    "improvement",
    "laws",
    "load",
    "model",
    "plot",
    "read",
    "read_life_table",
    "save",
    "simulate",
    "variance_by_source",
]

# Loaded on first use, which keeps `import projmort` quick.
_NAMESPACES: dict[str, str] = {
    "frailty": "projmort.frailty",
    "diagnostics": "projmort.evaluation.diagnostics",
    "improvement": "projmort.improvement",
    "laws": "projmort.laws",
    "plot": "projmort.output.plot",
    "export": "projmort.output.export",
    "datasets": "projmort.data.datasets",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> ModuleType:
        if name not in _NAMESPACES:
            raise AttributeError(f"module 'projmort' has no attribute {name!r}")
        return import_module(_NAMESPACES[name])


def __dir__() -> list[str]:
    return list(__all__)
