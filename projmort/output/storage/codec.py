"""Results as plain data, and back. Only the classes listed here are ever built."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import fields
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from projmort import limits
from projmort._arrays import Floats, frozen
from projmort.data.mortality_data import MortalityData
from projmort.errors import StorageError
from projmort.fitting.bootstrap import Bootstrap
from projmort.fitting.design import Design
from projmort.fitting.result import Fit
from projmort.lifetable.closure import Hyperbolic, Kannisto
from projmort.models.model import Model
from projmort.models.process import Process
from projmort.models.terms import Effect, Term
from projmort.output.storage import checks
from projmort.projection.result import Projection
from projmort.projection.settings import Settings


@cache
def _classes() -> dict[str, Any]:
    from projmort.laws.closure import LawClosure

    listed = (Fit, Projection, Bootstrap, Settings, MortalityData, Model, Term, Effect, Process)
    return {each.__name__: each for each in (*listed, Kannisto, Hyperbolic, LawClosure)}


def _names(kind: Any) -> dict[str, str]:
    """A class's fields, by their names in the file."""
    return {field.name.lstrip("_"): field.name for field in fields(kind) if field.init}


# The file holds coefficients by effect, so that it does not depend on how the solver lays them out.
_COEFFICIENTS = {Fit: "_coefficients", Bootstrap: "_coefficients", Settings: "replicates"}


class Encoder:
    def __init__(self, fit: Fit) -> None:
        self._design = fit._optimum.design
        self.arrays: dict[str, NDArray[Any]] = {}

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
        if isinstance(value, Mapping):
            return {"type": "map", "items": {key: self.encode(each, name) for key, each in value.items()}}
        if isinstance(value, pd.DataFrame):
            table = {"columns": list(value.columns), "values": value.to_numpy(np.float64)}
            return {"type": "table", **{key: self.encode(each, name) for key, each in table.items()}}
        kind = type(value)
        if _classes().get(kind.__name__) is not kind:
            raise StorageError(
                f"A {kind.__name__} cannot be saved, for loading it would have to run your code. Save the fit "
                "alone, or simulate with one of projmort's own closures."
            )
        record = {"type": kind.__name__}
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
            case name if name in _classes():
                return self._built(_classes()[name], value)
            case name:
                raise ValueError(f"it holds something of the unknown type {name!r}")

    def _built(self, kind: Any, record: dict[str, Any]) -> Any:
        names = _names(kind)
        if unknown := sorted(set(record) - {"type", *names}):
            raise ValueError(f"its {kind.__name__} has the unknown entry {unknown[0]!r}")
        # In the order of the fields, so that a fit is known before the refits that belong to it.
        values = {field: self.decode(record[key]) for key, field in names.items() if key in record}
        if kind is Fit:
            checks.require_types(Fit, {name: values[name] for name in ("model", "data")})
            checks.require_fitted_grid(values["data"])
            self._design = Design(values["model"], values["data"])
        if values.get(field := _COEFFICIENTS.get(kind, "")) is not None:
            values[field] = self._flat(values[field], refits=kind is not Fit)
        if kind in checks.RULES:
            checks.require_types(kind, values)
        built = kind(**values)
        if kind in checks.RULES:
            checks.RULES[kind](built)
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
