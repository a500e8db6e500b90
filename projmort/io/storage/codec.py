"""Results as plain data, and back. Only the package's own `Stored` classes are ever built."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import fields
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from projmort import limits
from projmort._arrays import Floats, frozen
from projmort._stored import CLASSES, Stored
from projmort.errors import StorageError
from projmort.fitting.bootstrap import Bootstrap
from projmort.fitting.result import Fit
from projmort.fitting.solver.design import Design
from projmort.io.storage import checks
from projmort.lifetable.closure import Closure
from projmort.models.model import Model
from projmort.models.terms import Effect, Term
from projmort.simulation.settings import Settings
from projmort.timeseries.process import Process

_WITHOUT_RESULTS = ("projmort.cli", "projmort.plot", "projmort.report")
# These check their own arguments, and are written out wherever they stand.
_SMALL = (Model, Term, Effect, Process, Closure)


def _class(name: str) -> Any:
    """A class is listed when its module loads, and some of the package's namespaces load only on first use."""
    for package in iter_modules([str(Path(__file__).parents[2])], "projmort."):
        if name not in CLASSES and package.ispkg and package.name not in _WITHOUT_RESULTS:
            import_module(package.name)
    if name not in CLASSES:
        raise ValueError(f"it holds something of the unknown type {name!r}")
    return CLASSES[name]


def _names(kind: Any) -> dict[str, str]:
    """A class's fields, by their names in the file."""
    return {field.name.lstrip("_"): field.name for field in fields(kind) if field.init}


# The file holds coefficients by effect, so that it does not depend on how the solver lays them out.
_COEFFICIENTS = {Fit: "_coefficients", Bootstrap: "_coefficients", Settings: "replicates"}


class Encoder:
    def __init__(self) -> None:
        self.arrays: dict[str, NDArray[Any]] = {}
        self.fits: list[Fit] = []
        self._records: dict[int, tuple[Stored, dict[str, Any]]] = {}

    @property
    def synthetic(self) -> bool:
        """Whether anything written so far rests on synthetic data."""
        written = [vars(value) for value, _ in self._records.values()]
        return any(
            each.get("synthetic") or each.get("settings", {}).get("synthetic")
            for each in written
            if "fit" not in each
        )

    def encode(self, value: Any, name: str = "") -> Any:
        value = value.item() if isinstance(value, np.generic) else value
        if isinstance(value, float) and not math.isfinite(value):
            return {"type": "float", "value": str(value)}
        if isinstance(value, str | int | float | None):
            return value
        if isinstance(value, tuple | list):
            return [self.encode(each, name) for each in value]
        if isinstance(value, np.ndarray):
            member = f"{len(self.arrays)}-{name}.npy"
            self.arrays[member] = value
            return {"type": "array", "file": member}
        if isinstance(value, Mapping) and all(isinstance(key, str) for key in value):
            return {"type": "map", "items": {key: self.encode(each, name) for key, each in value.items()}}
        if isinstance(value, Mapping):
            return {"type": "pairs", "items": self.encode(list(value.items()), name)}
        if isinstance(value, pd.DataFrame):
            table = {"columns": list(value.columns), "values": value.to_numpy(np.float64)}
            return {"type": "table", **{key: self.encode(each, name) for key, each in table.items()}}
        kind = type(value)
        if CLASSES.get(kind.__name__) is not kind:
            raise StorageError(
                f"A {kind.__name__} cannot be saved, for loading it would have to run your code. Save the fit "
                "alone, or simulate with one of projmort's own closures."
            )
        if kind is Fit:
            self._design = value._effects.design
        if id(value) in self._records and not isinstance(value, _SMALL):
            return {
                "type": "same",
                "as": self._records[id(value)][1].setdefault("#", list(self._records).index(id(value))),
            }
        record: dict[str, Any] = {"type": kind.__name__}
        self._records[id(value)] = value, record
        self.fits += [value] * (kind is Fit)
        for key, field in _names(kind).items():
            part = getattr(value, field)
            if part is not None and field == _COEFFICIENTS.get(kind):
                part = {vector.name: self._design.view(part, vector) for vector in self._design.vectors}
            record[key] = self.encode(part, key)
        return record


class Decoder:
    def __init__(self, array: Callable[[str], NDArray[Any]]) -> None:
        self._array = array
        self._design: Design | None = None
        self._shared: dict[int, Any] = {}
        self.fits: list[Fit] = []

    def decode(self, value: Any) -> Any:
        if isinstance(value, list):
            return tuple(map(self.decode, value))
        if not isinstance(value, dict):
            return value
        match value["type"]:
            case "float":
                return float(value["value"])
            case "array":
                return self._array(value["file"])
            case "map":
                return {key: self.decode(each) for key, each in value["items"].items()}
            case "table":
                columns = pd.MultiIndex.from_tuples(
                    self.decode(value["columns"]), names=["effect", "parameter"]
                )
                return pd.DataFrame(self.decode(value["values"]), columns=columns)
            case "pairs":
                return dict(self.decode(value["items"]))
            case "same":
                if isinstance(shared := self._shared[value["as"]], Fit):
                    self._design = shared._effects.design
                return shared
            case name:
                return self._built(_class(name), value)

    def _built(self, kind: Any, record: dict[str, Any]) -> Any:
        names = _names(kind)
        if unknown := sorted(set(record) - {"type", "#", *names}):
            raise ValueError(f"its {kind.__name__} has the unknown entry {unknown[0]!r}")
        # In the order of the fields, so that a fit is known before the refits that belong to it.
        values = {field: self.decode(record[key]) for key, field in names.items() if key in record}
        if kind is Fit:
            checks.require_types(Fit, {name: values[name] for name in ("model", "data")})
            checks.require_fitted_grid(values["data"])
            self._design = Design(values["model"], values["data"])
        if values.get(field := _COEFFICIENTS.get(kind, "")) is not None:
            values[field] = self._flat(values[field], refits=kind is not Fit)
        if not issubclass(kind, _SMALL):
            checks.require_types(kind, values)
        built = kind(**values)
        if kind in checks.RULES:
            checks.RULES[kind](built)
        self.fits += [built] * (kind is Fit)
        if "#" in record:
            self._shared[record["#"]] = built
        return built

    def _flat(self, by_name: Mapping[str, Floats], *, refits: bool) -> Floats:
        design = self._design
        if design is None or set(by_name) != {vector.name for vector in design.vectors}:
            raise ValueError("its coefficients are not those of its model")
        leading = next(iter(by_name.values())).shape[:1] if refits else ()
        size = math.prod(leading) * design.layout.size
        limits.require("refits times coefficients", size, limits.BLOCK_ENTRIES, "The file is damaged.")
        flat = np.zeros((*leading, design.layout.size))
        for vector in design.vectors:
            view, values = design.view(flat, vector), by_name[vector.name]
            if view.shape != values.shape or not values.size or not np.isfinite(values).all():
                raise ValueError(f"the coefficients of {vector.name!r} do not suit the data")
            view[...] = values
        return frozen(flat)
