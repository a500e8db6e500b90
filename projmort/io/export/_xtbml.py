"""XTbML, the format of the Society of Actuaries' table library."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Literal
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np
import pandas as pd

from projmort._arrays import Label, choice, one_group
from projmort.errors import DataWarning, SettingError, warn
from projmort.io.export._content import Content, content_of
from projmort.io.writing import PathLike, atomic_write, xml_text
from projmort.lifetable.table import LifeTable
from projmort.simulation.result import Projection
from projmort.valuation.basis import MortalityBasis

# The format's codes and names.
_KINDS = {"q": ("84", "Population Mortality"), "improvement": ("22", "Projection Scale")}
_SCALES = {"age": ("3", "Age"), "year": ("2", "Ordinal Date")}


def xtbml(
    projection: Projection | MortalityBasis | LifeTable,
    path: PathLike,
    *,
    group: Label | None = None,
    level: float = 0.5,
    value: Literal["q", "improvement"] = "q",
    ages: Iterable[int] | None = None,
    years: Iterable[int] | None = None,
) -> None:
    """One group's q, or its yearly improvements, by age and year; or a life table's q by age.

    Parameters
    ----------
    projection : Projection, MortalityBasis or LifeTable
        The rates. A life table's open interval is written as a q of 1, with its rate in the description.
    path : str or path
        The file to write.
    group : label, optional
        Needed if there are several.
    level : float
        The quantile of a projection's rate in each cell, so a high one means heavy mortality.
    value : {"q", "improvement"}
        What to write.
    ages, years : iterable of int, optional
        Evenly spaced. By default all ages up to 120, where q is 1, and the projected years.

    Raises
    ------
    SettingError
        If the format cannot hold the rates: those of several paths, or of age bands.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import projmort as pm
    >>> table = pm.LifeTable.from_probabilities([0.5, 1.0], ages=[99, 100])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     pm.export.xtbml(table, path := pathlib.Path(folder, "table.xml"))
    ...     pm.read_life_table(path).qx.tolist()
    [0.5, 1.0]
    """
    choice("value", value, _KINDS)
    if not isinstance(projection, Projection | MortalityBasis | LifeTable):
        raise SettingError(
            f"XTbML holds a projection, a basis or a life table, not {type(projection).__name__}."
        )
    if isinstance(projection, MortalityBasis) and projection.path_count > 1:
        raise SettingError("XTbML holds one path. Make a basis of one, or use CSV or Parquet.")
    with atomic_write(path) as file:
        chosen, ending = None if level == 0.5 else level, ""
        if isinstance(projection, LifeTable):
            if value != "q" or np.any(projection.widths[:-1] != 1):
                raise SettingError(
                    "From a life table XTbML takes q at single ages. Use CSV for anything else."
                )
            content = content_of(projection, chosen, None, None if group is None else [group], ages, years)
            values, name = content.frame.set_index("age")["qx"], content.about["table"]
            ending = _open_interval(projection)
        else:
            label = projection.groups[one_group(group, projection.groups)]
            content = content_of(projection, chosen, None, [label], ages, years)
            values = content.frame.set_index(["age", "year"])[value].sort_index()
            name = f"{label}, {content.about['table']}"
        if values.isna().any():
            raise SettingError("The data's first year has no improvement. Start a year later.")
        root = Element("XTbML")
        _add_table(root, _classify(root, content, name, value, ending), values)
        indent(root)
        # Plain ASCII, with references for other characters, is read alike under any locale.
        file.write(b'<?xml version="1.0" encoding="utf-8"?>\n' + tostring(root, encoding="us-ascii") + b"\n")


def _open_interval(table: LifeTable) -> str:
    """The format has no open interval, so its rate goes in the description, where `read_life_table` finds it."""
    if table.open_age is None or table._has_limiting_age:
        return ""
    if table.open_age < 100:
        warn(
            f"XTbML has no open interval, so {table.open_age}+ is written as a q of 1, with its rate in the "
            "description. Other programs will end all lives at that age: for them, write "
            "LifeTable.from_rates(table.rates_to_end()).",
            DataWarning,
        )
    return f" The last age is an open interval, with a central death rate of {float(table.mx[-1])!r}."


def _add(parent: Element, tag: str, text: object, **attributes: str) -> None:
    SubElement(parent, tag, attributes).text = xml_text(str(text))


def _classify(root: Element, content: Content, name: str, value: str, ending: str) -> str:
    """Add what the table is, and give its description."""
    about, kind = content.about, _KINDS[value]
    name = ", ".join(
        filter(None, ["Synthetic data" * (about["data"] == "synthetic"), about.get("sex"), name])
    )
    what = "Probabilities of death" if value == "q" else "Yearly improvements in q"
    description = f"{what}: {name}. Closure: {about['closure']}.{ending}"
    if about.get("basis") == "cohort":
        description += " A cohort life table."
    parent = SubElement(root, "ContentClassification")
    # Zero, because identities are given out by the table library.
    _add(parent, "TableIdentity", 0)
    _add(parent, "ProviderDomain", "unspecified")
    _add(parent, "ProviderName", "unspecified")
    _add(parent, "TableReference", f"Made with projmort {about['projmort']}")
    _add(parent, "ContentType", kind[1], tc=kind[0])
    _add(parent, "TableName", name)
    _add(parent, "TableDescription", description)
    _add(parent, "Comments", "; ".join(f"{key}: {each}" for key, each in about.items()))
    _add(parent, "KeyWord", kind[1])
    return description


def _add_table(root: Element, description: str, values: pd.Series[float]) -> None:
    table = SubElement(root, "Table")
    meta = SubElement(table, "MetaData")
    _add(meta, "ScalingFactor", 0)
    _add(meta, "DataType", "Floating Point", tc="2")
    _add(meta, "Nation", "Unknown", tc="0")
    _add(meta, "TableDescription", description)
    for name in map(str, values.index.names):
        points = np.unique(values.index.get_level_values(name))
        if len(steps := np.unique(np.diff(points))) > 1:
            raise SettingError(f"XTbML needs evenly spaced {name}s. Give them as a range.")
        axis = SubElement(meta, "AxisDef", id=name.title())
        _add(axis, "ScaleType", _SCALES[name][1], tc=_SCALES[name][0])
        _add(axis, "AxisName", name.title())
        _add(axis, "MinScaleValue", points[0])
        _add(axis, "MaxScaleValue", points[-1])
        _add(axis, "Increment", steps.max(initial=1))
    parent = SubElement(table, "Values")
    if values.index.nlevels == 1:
        _add_row(parent, values)
        return
    for age, row in values.groupby(level="age"):
        _add_row(SubElement(parent, "Axis", t=str(age)), row.droplevel("age"))


def _add_row(parent: Element, values: pd.Series[float]) -> None:
    axis = SubElement(parent, "Axis")
    for point, value in values.items():
        _add(axis, "Y", np.format_float_positional(value, trim="0"), t=str(point))
