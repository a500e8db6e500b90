"""A last look at a few paths, for models that fit the past well and extrapolate it wildly.

The bounds lie beyond what any national population has kept up. They catch the absurd, and do not vouch for the rest.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from projmort._advice import IN_MODEL, Argument, Message
from projmort._arrays import Bools, Floats, Ints, some, spans
from projmort._threads import thread_map
from projmort.errors import ModelError, ProjectionWarning, warn
from projmort.fitting.advice import steadier
from projmort.lifetable.survival import expectations
from projmort.simulation.rates import SimulatedRates
from projmort.simulation.result import Projection
from projmort.valuation.measures import _LOWEST_SAFE_TOP_AGE

_NEAR, _FAR, _LATER_YEARS = 10, 50, 4
_MOST_GROUPS, _PATHS, _LEAST_PATHS = 24, 200, 10
# In log rate, for the median's move and for the spread in the near term: past one is doubtful, past the other absurd.
_DOUBTFUL, _ABSURD = 1.5, 5.0
# In log rate a year over the long term: the median's departure from the past trend, and the spread.
_BREAK, _VAGUE = 0.02, 0.035
# In log rate a year, kept up for so many years at an age from this one on. No country has done that.
_FASTEST, _KEPT_UP, _ADULT_AGE = 0.045, 20, 40
# Each bound is a constant, and so much more for each year ahead. For life expectancy at 65, in years:
_GAIN, _LOSS, _WIDTH = (2.0, 0.19), (2.0, 0.02), (8.0, 0.36)
# For the median log rate at any age:
_RISE, _FALL = (1.5, 0.005), (1.5, 0.06)
_USUAL_AGE, _LOWEST_RATE_AT_100 = 65, 0.1
# From middle age on, mortality is never lower at an age that is this much older.
_MIDDLE_AGE, _OLDER_BY = 50, 10


class _Sample:
    """Summaries of the first paths in a few years, of which the first is the origin.

    medians, spreads
        Of the log rates, with axes (group, year, single age).
    lives
        The 5%, 50% and 95% quantiles of life expectancy at `age`, with axes (quantile, group, year).
    """

    def __init__(self, rates: SimulatedRates) -> None:
        self.rates, self.groups, self.years = rates, _groups(rates), _years(rates)
        self.ahead = self.years - rates.origin
        # Whoever asks for rates from a closure that starts too young is warned then.
        self.closed = rates.top_age >= _LOWEST_SAFE_TOP_AGE and len(rates.fit.data.ages) > 1
        self.ages = np.arange(rates.ages[0], (rates.ages[-1] if self.closed else rates.top_age) + 1)
        self.fitted = self.ages <= rates.top_age
        self.age = max(_USUAL_AGE, rates.ages[0]) if rates.top_age >= _USUAL_AGE else rates.ages[0]
        medians, spreads, lives = zip(*thread_map(self._summary, self.groups.tolist()), strict=True)
        self.medians, self.spreads, self.lives = np.array(medians), np.array(spreads), np.stack(lives, axis=1)

    @np.errstate(all="ignore")
    def _summary(self, group: int) -> tuple[Floats, Floats, Floats]:
        rates, ages = self.rates, range(self.ages[0], self.ages[-1] + 1)
        paths = np.arange(min(rates.path_count, _PATHS))
        block = rates.chosen(group, paths, rates.last_year).after(rates.anchored_past)
        values = np.empty((len(self.years), len(ages), len(paths)))
        for row, year in zip(values, self.years.tolist(), strict=True):
            known = year > rates.origin or np.isfinite(rates.anchored_past[group, rates.setup.origin]).all()
            row[:] = block.log_rates(ages, range(year, year + 1))[:, 0] if known else np.nan
        # Where a cell of the origin has no rate, the changes are measured from the first projected year.
        values[0] = np.where(np.isnan(values[0]), np.median(values[1], axis=-1, keepdims=True), values[0])
        forces = np.exp(values[:, self.age - ages.start :]).swapaxes(0, 1)
        lives = np.quantile(expectations(forces, open_ended=self.closed)[0], [0.05, 0.5, 0.95], axis=-1)
        return np.median(values, axis=-1), values.std(axis=-1), lives

    def beyond(self, values: Floats, bound: tuple[float, float]) -> Bools:
        """Where values with axes (group, year, ...) pass the bound, or are no numbers."""
        limit = (bound[0] + bound[1] * self.ahead).reshape(-1, *[1] * (values.ndim - 2))
        return ~(values <= limit)

    def whose(self, marked: Bools) -> str:
        """The groups that have any mark, in words."""
        labels = self.rates.fit.data.groups
        places = self.groups[marked.reshape(len(marked), -1).any(axis=1)]
        return f" in group {some([labels[place] for place in places], 3)}" if len(labels) > 1 else ""


def check_plausible(projection: Projection) -> None:
    """Refuse a projection that is wild within ten years. Warn of one that is not credible at any time."""
    ((_, rates),) = projection._members
    # The median of a very few paths is mostly chance.
    sample = _Sample(rates if rates.path_count >= _LEAST_PATHS else rates.with_paths(_PATHS))
    if _is_wild(sample):
        return
    sentences: list[str] = [*_of_the_long_run(sample)]
    if findings := "; ".join([*_of_life_expectancy(sample), *_of_rates(sample)]):
        opening = f"The projection of {rates.fit.model.name} is not credible: {findings}. "
        sentences.insert(0, Message(opening, _advice(rates)))
    if sentences:
        warn(Message(sentences[0], *(Message(" ", each) for each in sentences[1:])), ProjectionWarning)


def _groups(rates: SimulatedRates) -> Ints:
    """All of a few groups. Of many, those likeliest to go wrong: the thinnest, and those with the most extreme past."""
    data, past = rates.fit.data, rates.past[:, : rates.setup.origin + 1]
    if len(data.groups) <= _MOST_GROUPS:
        return np.arange(len(data.groups))
    changes, steps = np.nan_to_num(past[:, -1] - past[:, 0]), np.nan_to_num(np.diff(past, axis=1))
    orders = [
        np.nansum(data.deaths, axis=(1, 2)),
        -steps.std(axis=1).max(axis=1),
        changes.min(axis=1),
        -changes.max(axis=1),
        changes.mean(axis=1),
        -changes.mean(axis=1),
    ]
    return np.unique(np.argsort(orders, axis=1, kind="stable")[:, : _MOST_GROUPS // len(orders)])


def _years(rates: SimulatedRates) -> Ints:
    """The origin, the next year, the tenth, and a few more up to the last. A shock year is as the user says."""
    horizon, shocks = rates.last_year - rates.origin, rates.settings.shocks
    later = np.linspace(min(_NEAR, horizon), horizon, _LATER_YEARS + 1).round().astype(np.int64)
    years = rates.origin + np.unique([1, min(_FAR, horizon), *later])
    usual = years[~np.isin(years, [] if shocks is None else shocks.years)]
    return np.append(rates.origin, usual if usual.size else years)


def _advice(rates: SimulatedRates) -> Message:
    start = Message(Argument("jump_off", "fitted"), ", or ") if rates.settings.jump_off == "observed" else ""
    return Message("Try ", start, steadier(rates.fit.model), ".")


def _is_wild(sample: _Sample) -> bool:
    near = max(1, int(np.searchsorted(sample.ahead, _NEAR, "right")) - 1)
    moves, spreads = np.abs(sample.medians[:, near] - sample.medians[:, 0]), sample.spreads[:, near]
    worst = np.fmax(moves, np.nan_to_num(spreads, nan=np.inf)).max(axis=0)[sample.fitted]
    if worst.max() <= _DOUBTFUL:
        return False
    message = Message(
        f"By {sample.years[near]} the rates of {sample.rates.fit.model.name} at ages "
        f"{spans(sample.ages[sample.fitted][worst > _DOUBTFUL])} move or spread by a factor of up to "
        f"{np.exp(min(worst.max(), 30)):,.0f}. ",
        _advice(sample.rates),
    )
    if worst.max() > _ABSURD:
        raise ModelError("This fit cannot be projected. ", message)
    warn(message, ProjectionWarning)
    return True


def _worst(values: Floats, marked: Bools) -> tuple[np.intp, ...]:
    return np.unravel_index(np.argmax(np.where(marked, values, -np.inf)), values.shape)


def _of_life_expectancy(sample: _Sample) -> Iterator[str]:
    lower, median, upper = sample.lives
    gain, name = median - median[:, :1], f"life expectancy at {sample.age}"
    if (marked := sample.beyond(gain, _GAIN) | sample.beyond(-gain, _LOSS)).any():
        group, year = _worst(np.abs(gain), marked)
        yield (
            f"the median {name}{sample.whose(marked)} goes as far as from {median[group, 0]:.1f} to "
            f"{median[group, year]:.1f} by {sample.years[year]}"
        )
    if (marked := sample.beyond(upper - lower, _WIDTH)).any():
        group, year = _worst(upper - lower, marked)
        yield (
            f"the 90% interval of {name}{sample.whose(marked)} is as wide as {lower[group, year]:.1f} to "
            f"{upper[group, year]:.4g} in {sample.years[year]}"
        )


def _of_rates(sample: _Sample) -> Iterator[str]:
    medians, ages = sample.medians, sample.ages
    changes = medians - medians[:, :1]
    for verb, moves, bound in (("rise", changes, _RISE), ("fall", -changes, _FALL)):
        if (marked := sample.beyond(moves, bound)).any():
            worst = _worst(moves, marked)
            yield (
                f"median rates at ages {spans(ages[marked.any(axis=(0, 1))])}{sample.whose(marked)} {verb} by a "
                f"factor of up to {np.exp(min(moves[worst], 30)):,.0f} by {sample.years[worst[1]]}"
            )
    if sample.closed and ages[0] <= 100:
        at_100 = np.exp(medians[:, 1:, 100 - ages[0]])
        if (marked := at_100 < _LOWEST_RATE_AT_100).any():
            yield f"the median death rate at 100{sample.whose(marked)} is as low as {at_100.min():.2g}"
    adult = medians[..., (ages >= _MIDDLE_AGE) & (ages <= 100)]
    inverted = adult[..., _OLDER_BY:] < adult[..., :-_OLDER_BY]
    # Thin data may start so, by chance.
    if (marked := inverted & ~inverted[:, :1]).any():
        first = sample.years[marked.any(axis=(0, 2))][0]
        yield f"by {first} some median rates{sample.whose(marked)} are below those {_OLDER_BY} years younger"


def _of_the_long_run(sample: _Sample) -> Iterator[Message]:
    near, far = np.searchsorted(sample.ahead, [_NEAR, _FAR], "right") - 1
    if (years := sample.years[far] - sample.years[near]) < _NEAR:
        return
    ages = sample.rates.fit.data.ages
    rows = ages - ages[0]
    yield from _of_the_trend(sample, (sample.medians[:, far] - sample.medians[:, near])[:, rows] / years)
    yield from _of_the_cohorts(sample)
    yearly = sample.spreads[:, far, rows].max(axis=0) / sample.ahead[far]
    if yearly.max() > _VAGUE:
        yield Message(
            f"The data say little of the trend at ages {spans(ages[yearly > _VAGUE])}: to {sample.years[far]} it is "
            f"uncertain by up to {yearly.max():.1%} a year, so the far tails are not credible. Give a wider "
            "population as ",
            Argument("reference"),
            ", merge groups, or use fewer ages.",
        )


def _of_the_cohorts(sample: _Sample) -> Iterator[Message]:
    """Young adults' deaths come in waves, which cohort effects take up and then carry on to old age."""
    fit = sample.rates.fit
    if sample.ages[0] >= _ADULT_AGE or not any(effect.axis == "cohort" for effect in fit.model.effects):
        return
    apart = sample.years[None] - sample.years[:, None]
    first, last = np.nonzero(apart >= _KEPT_UP)
    adult = sample.fitted & (sample.ages >= _ADULT_AGE)
    medians = sample.medians[..., adult]
    falls = (medians[:, first] - medians[:, last]) / apart[first, last, None]
    if (marked := falls > _FASTEST).any():
        yield Message(
            f"Median rates at ages {spans(sample.ages[adult][marked.any(axis=(0, 1))])}{sample.whose(marked)} improve "
            f"by up to {falls[marked].max():.1%} a year for {_KEPT_UP} years or more, which is not credible. The "
            "cohort effects have taken up the swings in young adults' mortality, and carry them on to older ages. "
            f"Fit only the ages from {_ADULT_AGE}, or use ",
            Argument("cohort", "none"),
            IN_MODEL,
            ".",
        )


def _of_the_trend(sample: _Sample, projected: Floats) -> Iterator[Message]:
    """Cohort effects can take on a trend that the periods cancel in the data, and that emerges only later."""
    rates, fit = sample.rates, sample.rates.fit
    if rates.settings.lookback is not None or not any(
        effect.axis == "cohort" for effect in fit.model.effects
    ):
        return
    steps = np.diff(fit._cells.log_rates[sample.groups, : rates.setup.origin + 1], axis=1)
    deaths = np.nansum(fit.data.deaths[sample.groups], axis=1)
    weights = np.isfinite(steps) * deaths[:, None]
    # With few deaths the past trend is too rough to hold anything against.
    if deaths.sum() < 10_000 or not weights.any():
        return
    past, future = -np.average(np.nan_to_num(steps), weights=weights), -np.average(projected, weights=deaths)
    if abs(future - past) > _BREAK:
        yield Message(
            f"In the long run {fit.model.name} improves by {future:.1%} a year, against {past:.1%} in the data. "
            "Its cohort effects may carry a trend that the periods cancel only in the past. Compare it with ",
            Argument("cohort", "none"),
            IN_MODEL,
            ".",
        )
