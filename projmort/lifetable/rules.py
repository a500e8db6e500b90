"""The columns of a life table, under either rule for how deaths fall within an age interval."""

from collections.abc import Mapping
from typing import Literal

import numpy as np

from projmort._arrays import Floats, Ints
from projmort.data.ungrouping import child_deaths
from projmort.lifetable.ending import LIMITING_RATE, stated_years_left
from projmort.lifetable.survival import LAST_AGE, accumulate_backward, year_of_age

Rule = Literal["constant-force", "hmd"]
RULES = ("constant-force", "hmd")
COLUMNS = ("mx", "qx", "ax", "lx", "dx", "Lx", "Tx", "ex")
RADIX = 100_000.0

# Andreev and Kingkade's a0 by pieces of m0: (upper bound, intercept, slope).
_INFANT = {
    "male": ((0.0230, 0.14929, -1.99545), (0.08307, 0.02832, 3.26021), (np.inf, 0.29915, 0.0)),
    "female": ((0.01724, 0.14903, -2.05527), (0.06891, 0.04667, 3.88089), (np.inf, 0.31411, 0.0)),
}
# Coale and Demeny's a for ages 1-4, likewise.
_TODDLER = {
    "male": ((0.107, 1.651, -2.816), (np.inf, 1.352, 0.0)),
    "female": ((0.107, 1.522, -1.518), (np.inf, 1.361, 0.0)),
}
# Reed and Merrell's allowance for rates that rise through a band.
_BAND_RISE = 0.008


def _by_infant_rate(
    pieces: Mapping[str, tuple[tuple[float, float, float], ...]], rate: float, sex: str | None
) -> float:
    sexes = [sex] if sex in pieces and sex is not None else list(pieces)
    return float(np.mean([next(a + b * rate for top, a, b in pieces[one] if rate < top) for one in sexes]))


def _share_lived(hazard: Floats) -> Floats:
    """The share of an interval lived by those who die in it, under a constant force with this integral."""
    safe = np.clip(hazard, 1e-4, None)
    share: Floats = np.where(
        hazard < 1e-4, 0.5 - hazard / 12, 1 / safe - 1 / np.expm1(np.minimum(safe, 700.0))
    )
    return share


def years_before_death(rates: Floats, ages: Ints, spans: Floats, rule: Rule, sex: str | None) -> Floats:
    """ax, for closed intervals of length `spans`."""
    if rule == "constant-force":
        return spans * _share_lived(spans * rates)
    # Reed and Merrell's q = 1 - exp(-n m (1 + rise)), solved for the a that it implies.
    rise = _BAND_RISE * spans**2 * rates
    banded = spans * _share_lived(spans * rates * (1 + rise)) + _BAND_RISE * spans**2 / (1 + rise)
    lived: Floats = np.where(spans == 1, 0.5, np.minimum(banded, spans))
    if ages[0] == 0 and spans[0] == 1:
        lived[0] = _by_infant_rate(_INFANT, rates[0], sex)
        if len(ages) > 1 and spans[1] == 4:
            lived[1] = _by_infant_rate(_TODDLER, rates[0], sex)
    elif (shares := child_deaths(ages[0], spans[0])) is not None:
        at_death = np.arange(len(shares)) + 0.5
        at_death[0] = _by_infant_rate(_INFANT, shares[0] * spans[0] * rates[0], sex)
        lived[0] = shares @ at_death
    return lived


def rates_from(probabilities: Floats, ages: Ints, spans: Floats, rule: Rule, sex: str | None) -> Floats:
    """The central rates that give these probabilities. Where q is 1, deaths fall mid-interval."""
    certain = probabilities >= 1
    rates: Floats = (
        np.where(certain, LIMITING_RATE, -np.log1p(-np.where(certain, 0.0, probabilities))) / spans
    )
    if rule == "constant-force":
        return rates
    for _ in range(200):
        lived = np.where(certain, spans / 2, years_before_death(rates, ages, spans, rule, sex))
        rates, before = probabilities / (spans - (spans - lived) * probabilities), rates
        if np.allclose(rates, before, rtol=1e-15, atol=0):
            break
    return rates


def _radix(given: Mapping[str, Floats], spans: Floats, dying: Floats, before_death: Floats) -> float:
    """The lives at the first age of a table without lx, on the scale of its other columns."""
    lived = spans[0] * (1 - dying[0]) + before_death[0] * dying[0]
    if "Lx" in given:
        radix = given["Lx"][0] / lived
    elif "Tx" in given and len(spans) > 1:
        radix = (given["Tx"][0] - given["Tx"][1]) / lived
    else:
        return RADIX
    if radix <= 0:
        return RADIX
    # The rule's a is not quite the publisher's, whose radix is nearly always a power of ten.
    round_radix = 10 ** np.round(np.log10(radix))
    return float(round_radix if abs(radix / round_radix - 1) < 0.05 else radix)


def dies_out(dying: Floats, end: float) -> bool:
    """Whether a table with no q of 1 reaches 120, or passes 100 with fewer than one in a thousand left."""
    return bool(dying[-5:].any() and (end >= LAST_AGE or (end > 100 and np.prod(1 - dying) < 1e-3)))


def _years_past_the_end(rates: Floats, dying: Floats, end: float) -> float:
    """The life expectancy of those who outlive the last age, or NaN if they are too many to pass over."""
    if dying[-1] >= 1:
        return 0.0
    # The last rates of a published table are often erratic.
    return float(1 / rates[-5:].max()) if dies_out(dying, end) else np.nan


def complete(
    given: Mapping[str, Floats],
    ages: Ints,
    widths: Floats,
    rule: Rule,
    sex: str | None,
    years_left: float | None = None,
) -> dict[str, Floats]:
    """Every column. Those `given` are kept as they are, and one of them is mx or qx.

    `years_left` is the life expectancy in an open interval, where no column gives it.
    """
    open_ended = bool(np.isinf(widths[-1]))
    spans = np.where(np.isinf(widths), 1.0, widths)
    if "mx" in given:
        rates = given["mx"]
    elif "ax" in given:
        rates = given["qx"] / np.maximum(spans - (spans - given["ax"]) * given["qx"], 1e-9)
    else:
        rates = rates_from(given["qx"], ages, spans, rule, sex)

    before_death = np.array(given.get("ax", years_before_death(rates, ages, spans, rule, sex)))
    if "qx" in given:
        dying = given["qx"].copy()
    elif rule == "constant-force" and "ax" not in given:
        dying = rates * spans * year_of_age(rates * spans)[0]
    else:
        # Past a m = 1 the formula would give q above one: all die, and sooner than the rule says.
        before_death /= np.maximum(before_death * rates, 1.0)
        dying = np.minimum(spans * rates / (1 + (spans - before_death) * rates), 1.0)
    surviving = np.cumprod(np.r_[1.0, 1 - dying[:-1]])
    alive = given["lx"] if "lx" in given else surviving * _radix(given, spans, dying, before_death)
    if open_ended:
        if "mx" not in given:
            rates[-1] = 1 / (years_left or stated_years_left(given, alive[-1]) or 1 / LIMITING_RATE)
        dying[-1], before_death[-1] = 1.0, 1 / rates[-1]
    elif dying[-1] >= 1 and "ax" not in given:
        before_death[-1] = 1 / rates[-1]

    lived = spans * (1 - dying) + before_death * dying
    gain = lived.copy()
    if "Lx" in given and "ax" not in given:
        np.divide(given["Lx"], alive, out=gain, where=(alive > 0) & (given["Lx"] > 0))
    gain[-1] += (1 - dying[-1]) * _years_past_the_end(rates, dying, ages[-1] + spans[-1])
    expectation = accumulate_backward(gain, 1 - dying)
    if "ex" in given:
        expectation = given["ex"]
    elif "Tx" in given:
        np.divide(given["Tx"], alive, out=expectation, where=alive > 0)
    worked = np.array([rates, dying, before_death, alive, alive * dying, alive * lived, alive * expectation])
    return {**dict(zip(COLUMNS, [*worked, expectation], strict=True)), **given}
