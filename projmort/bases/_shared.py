"""The last steps of making a basis from a model: its base year and table, and the record of its data."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping

import numpy as np

from projmort import limits
from projmort._arrays import Ints, Label, count, frozen, spans
from projmort.data.mortality_data import MortalityData
from projmort.errors import SettingError
from projmort.valuation.basis import MortalityBasis
from projmort.valuation.basis_rates import RebasedRates, Tables, base_tables, labels_of, year_of
from projmort.valuation.rates import DirectRates

HORIZON = 50


def years_after(origin: int, horizon: int) -> Ints:
    limits.require(
        "horizon", count("horizon", horizon), limits.HORIZON, "Cohort outcomes run past it by themselves."
    )
    return frozen(origin + np.arange(1, horizon + 1))


def basis_of(
    rates: DirectRates,
    groups: tuple[Label, ...],
    sex: str | None,
    *,
    first_year: int,
    origin: int,
    years: Ints,
    settings: Mapping[str, object],
    base: Tables | None,
    base_year: int | None,
) -> MortalityBasis:
    """`origin` is the last year that rests on data, and the base year unless another is given or stated."""
    tables = () if base is None else base_tables(base, groups, sex, spread=True)
    if base_year is None:
        base_year = year_of(tables) if tables else origin
    if not first_year <= (base_year := count("base_year", base_year, 0)) <= years[-1]:
        raise SettingError(
            f"The base year is {base_year}, but the improvements cover only {spans(range(first_year, years[-1] + 1))}."
            " Use data that reach back to the base table's year, or a table of a later year."
        )
    settings = {**settings, "base_year": base_year}
    if tables:
        rates = RebasedRates(rates, tables, base_year)
        settings["base"] = labels_of(tables)
        settings["method"] = f"{settings['method']}, base table {settings['base']}"
        settings["synthetic"] = bool(settings["synthetic"]) or any(table.synthetic for table in tables)
    return MortalityBasis(
        groups=groups,
        years=years,
        base_year=base_year,
        settings=settings,
        _rates=rates,
        _first_year=first_year,
        _sex=sex,
    )


def described(data: MortalityData) -> dict[str, object]:
    """The data behind a basis. The checksum tells one release of them from another."""
    counts = np.nan_to_num(np.array([data.deaths, data.exposure]), nan=-1.0).astype("<f8")
    return {
        "fitted_ages": spans(data.ages),
        "fitted_years": spans(data.years),
        "deaths": round(float(data.deaths[data.observed].sum()), 2),
        "data_checksum": hashlib.sha256(counts.tobytes()).hexdigest()[:16],
        "synthetic": data.synthetic,
    }
