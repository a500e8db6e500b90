"""What the coming years may bring: their rates on the paths of a projection, and deaths drawn from those rates.

With exposure E, rate m and the fit's dispersion phi, the deaths are phi Poisson(E m / phi).

The data are carried on from the model's last year without a gap. So the years of a nowcast, and any last years that
had no weight, get deaths too, from the same path. They are drawn without the excess of shock years, which the model
would set aside.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from projmort import limits
from projmort._arrays import Floats, Ints
from projmort._threads import release_memory, thread_map
from projmort.simulation.draws import Draws
from projmort.simulation.indices import Indices
from projmort.simulation.nowcast import Nowcast
from projmort.simulation.rates import SimulatedBlock, SimulatedRates
from projmort.simulation.streams import BLOCK

Models = list[tuple[float, SimulatedRates]]

# Sets these random numbers apart from the others that are made from the same seed.
_DEATHS, _MODELS = 2, 3
# NumPy's Poisson sampler has a limit, which only an absurd path would pass.
_MOST_DEATHS = 1e15


class _WithoutExcess(Nowcast):
    def _add_excess(self, made: Indices, draws: Draws, group: int, paths: int) -> None:
        pass


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Scenario k depends on the seed and on k alone. With one model its rates are those of the projection's path k.

    `models` are those of an average, with their weights. A scenario follows one of them.
    """

    models: Models
    horizon: int
    seed: int

    def __getstate__(self) -> dict[str, object]:
        return {"models": self.models, "horizon": self.horizon, "seed": self.seed}

    def forget(self) -> None:
        """Free the memory of the paths, which can be drawn again."""
        vars(self).pop("_drawn", None)
        release_memory()

    @property
    def _first(self) -> SimulatedRates:
        return self.models[0][1]

    @cached_property
    def years(self) -> range:
        """The years that are unknown today, and known at the horizon."""
        later = self._first.nowcast.later
        known = max(int(self._first.fit.data.years[-1]), 0 if later is None else int(later.years[-1]))
        return range(known + 1, known + 1 + self.horizon)

    @property
    def added_years(self) -> range:
        """The years that get deaths."""
        return range(self._first.origin + 1, self.years.stop)

    @cached_property
    def exposure(self) -> Floats:
        """With axes (group, 1, age): that of the model's last year, or zero where it was missing."""
        data, origin = self._first.fit.data, self._first.setup.origin
        return np.where(data.observed, data.exposure, 0.0)[:, [origin]]

    def _dispersion(self, source: SimulatedRates) -> Floats:
        own = source.fit._dispersion[:, [source.setup.origin]]
        # That of a normal response is the variance of an improvement rate, and says nothing of counts.
        return np.ones_like(own) if source.fit.model.family == "normal" else own

    @property
    def dispersion(self) -> Floats:
        return np.asarray(sum(weight * self._dispersion(source) for weight, source in self.models))

    @property
    def lasting_excess(self) -> bool:
        shocks = self._first.settings.shocks
        return shocks is not None and shocks.half_life > 0

    @cached_property
    def _drawn(self) -> list[tuple[SimulatedRates, SimulatedRates]]:
        """Each model's paths, and the same without any excess."""
        pairs = []
        for _, source in self.models:
            horizon = self.years[-1] - int(source.fit.data.years[-1])
            settings = replace(source.settings, seed=self.seed, horizon=horizon, paths=limits.PATHS)
            shown = usual = SimulatedRates(source.fit, settings)
            if settings.shocks is not None:
                usual = SimulatedRates(source.fit, settings)
                usual.nowcast = _WithoutExcess(usual.setup)
            pairs.append((shown, usual))
        return pairs

    def _followed(self, numbers: Ints) -> Ints:
        """The model of each of these scenarios."""
        uniforms = np.random.default_rng([self.seed, _MODELS, int(numbers[0]) // BLOCK]).random(BLOCK)
        edges = np.cumsum([weight for weight, _ in self.models])[:-1]
        return np.searchsorted(edges, uniforms[numbers % BLOCK])

    def paths(self, group: int, numbers: Ints, until: int, *, excess: bool = True) -> Paths:
        """Some scenarios, all of one block, good up to the year `until`."""
        followed, blocks = self._followed(numbers), []
        for model, (shown, usual) in enumerate(self._drawn):
            if (own := np.flatnonzero(followed == model)).size:
                source = shown if excess else usual
                blocks.append((own, source.chosen(group, numbers[own], until)))
                source.forget(group)
        return Paths(blocks, len(numbers))

    def deaths(self, numbers: Ints) -> Iterator[tuple[Floats, Floats]]:
        """A block at a time: these scenarios' deaths and their means, with axes (scenario, group, year, age)."""
        for block in np.unique(numbers // BLOCK).tolist():
            deaths, means = self._block(block)
            own = numbers[numbers // BLOCK == block] % BLOCK
            yield (deaths, means) if len(own) == BLOCK else (deaths[own], means[own])

    def _block(self, block: int) -> tuple[Floats, Floats]:
        numbers, years, ages = block * BLOCK + np.arange(BLOCK), self.added_years, self._first.fit.data.ages
        span, followed = range(int(ages[0]), int(ages[-1]) + 1), self._followed(numbers)
        dispersion = np.array([self._dispersion(source) for _, source in self.models])
        deaths, means = np.empty((2, BLOCK, len(self.exposure), len(years), len(ages)))

        def draw(group: int) -> None:
            exposure = self.exposure[group]
            log_rates = self.paths(group, numbers, years[-1], excess=False).log_rates(span, years)
            means[:, group] = np.minimum(exposure * np.exp(log_rates[ages - ages[0]].T), _MOST_DEATHS)
            own, random = (
                dispersion[followed, group],
                np.random.default_rng([self.seed, _DEATHS, block, group]),
            )
            deaths[:, group] = own * random.poisson(means[:, group] / own)

        thread_map(draw, range(len(self.exposure)))
        if any(source.fit.model.family == "binomial" for _, source in self.models):
            # No more can die than the initial exposure, E + D/2.
            np.minimum(deaths, 2 * self.exposure, out=deaths)
        return deaths, means


@dataclass(frozen=True)
class Paths:
    """One group on some scenarios: for each model, the places of those that follow it and their rates."""

    blocks: list[tuple[Ints, SimulatedBlock]]
    count: int

    def log_rates(self, ages: range, years: range) -> Floats:
        values = np.empty((len(ages), len(years), self.count))
        for places, block in self.blocks:
            values[..., places] = block.log_rates(ages, years)
        return values


def typical(means: Floats) -> Floats:
    """The geometric mean over the scenarios."""
    return np.asarray(np.exp(np.log(np.maximum(means, 1e-300)).mean(axis=0)) * means.any(axis=0))
