"""A large book on many paths, at a cost on each path that does not depend on the number of members.

Every payment is first valued exactly on reference rates, the mean of the first block of paths. On a path, a life's
chance of survival is its reference one times 1 + e, where

    e = exp(-multiplier D) - 1,    D = the life's cumulative hazard on the path, less that on the reference.

Only e is grouped. It is worked out at nodes: cohorts of whole ages, at whole years, for a few multipliers. For each
payment it is interpolated with the weights of `lives`, which are exact for D, and by a cubic in the multiplier.
A straight line overstates the exponential by about f (1 - f) d^2 / 2, where d is the exponent's step in a year and f
the fraction of a year of age. So that is taken from each node's exponent, at the mean of f (1 - f). Two lives have

    (1 + e1) (1 + e2) = 1 + e1 + e2 + e1 e2,

where the product is small, and is interpolated linearly in each age and in time. So the members reduce to weights on
the nodes, and a path's value to sums of products. A plain book lies on the nodes, and has no error.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from itertools import chain, product

import numpy as np

from projmort._arrays import Floats, Ints
from projmort.valuation.book.lives import CORNERS, Hazards, Lives
from projmort.valuation.book.nodes import Joint, Single, Term
from projmort.valuation.book.pensions import NO_SPOUSE, Family, Pensions, Schedule, Totals
from projmort.valuation.payments import Interest
from projmort.valuation.rates import Block, Rates, rows_of

# Keeps e, and the product of two, finite where the reference leaves nobody alive.
_LARGEST_EXPONENT = 40.0
# The weights of so many years of pensions are kept, at about 100 bytes each. The rest are worked out twice.
_KEPT_YEARS = 800_000


def add_grouped(family: Family, source: Rates, interest: Interest, totals: Totals, *, means: bool) -> None:
    blocks = family.blocks(source)
    first = next(blocks)
    usual: dict[int, Block] = {group: _Mean(block) for group, block in first[1].items()}
    if family.book.plain:
        # Any reference will do, and the first year's rates cost least.
        ages, year = source.ages, family.book.lexis.year
        usual = {group: _Held(ages, mean.rates(ages, range(year, year + 1))) for group, mean in usual.items()}
    grid = _Grid(family, interest, family.hazards(usual))
    chunks = [(section, pensions) for section in family.sections for pensions in section.chunks()]
    kept, room = {}, _KEPT_YEARS * means
    for section, pensions in chunks:
        weights = grid.weigh(section, pensions)
        weights.add_to_nodes(totals)
        if (room := room - len(pensions.rows) * pensions.years) > 0:
            kept[pensions] = weights
    for paths, block in chain([first], blocks):
        grid.add_paths(block, totals, paths)
    for section, pensions in chunks if means else ():
        totals.add_means(pensions, (kept.pop(pensions, None) or grid.weigh(section, pensions)).means())


@dataclass(frozen=True)
class _Mean(Block):
    block: Block
    paths = 1

    def rates(self, ages: range, years: range) -> Floats:
        return np.asarray(self.block.rates(ages, years).mean(axis=-1, keepdims=True))


@dataclass(frozen=True)
class _Held(Block):
    ages: range
    table: Floats
    paths = 1

    def rates(self, ages: range, years: range) -> Floats:
        return self.table[rows_of(ages, self.ages)].repeat(len(years), axis=1)


@dataclass(frozen=True)
class _Weights:
    """Some pensions `by_year` on the reference rates, as in `Totals`, and the terms that a path adds to their value.

    `accumulation` turns a year's present value into its payments.
    """

    pensions: Pensions
    by_year: Floats
    accumulation: Floats
    terms: list[Term]

    def add_to_nodes(self, totals: Totals) -> None:
        parts, amounts = self.pensions.amounts_by_part()
        totals.values[parts] += amounts @ self.by_year[1].sum(axis=1, keepdims=True)
        totals.flows[: self.pensions.years] += (self.pensions["amount"] @ self.by_year[0])[:, None]
        for term in self.terms:
            values = term.values * (term.share * self.pensions["amount"])[:, None]
            term.nodes.add(term, self.pensions.parts, values, values * self.accumulation)

    def means(self) -> Floats:
        """`by_year` averaged over the paths, once the nodes have met them all."""
        payments, values, timed = self.by_year
        added = np.zeros_like(values)
        for term in self.terms:
            added += term.values * (term.share[:, None] * term.mean())
        delay = np.divide(timed, values, out=np.zeros_like(timed), where=values > 0)
        return np.stack([payments + added * self.accumulation, values + added, timed + added * delay])


class _Grid:
    """The nodes of a family."""

    def __init__(self, family: Family, interest: Interest, reference: dict[int, Hazards]) -> None:
        self.family, self.lexis, self.interest, self.reference = (
            family,
            family.book.lexis,
            interest,
            reference,
        )
        # Single precision is twice as fast, and far finer than the interpolation, if there is any.
        self.dtype: type = np.float64 if family.book.plain else np.float32
        self.single = {group: Single(family, group) for group in family.cohorts}
        self.joint = {
            each: Joint(each, self.single[each.group], self.single[each.spouse_group])
            for each in family.sections
            if each.spouse_group != NO_SPOUSE
        }

    def weigh(self, section: Pensions, pensions: Pensions) -> _Weights:
        schedule = pensions.schedule(self.interest)
        payments = [each[..., 0] for each in pensions.expected(schedule, self.reference)]
        by_year = schedule.by_year(reduce(np.add, payments))
        due, worth = schedule.sizes.sum(axis=1), (schedule.sizes * schedule.discount).sum(axis=1)
        for each in payments:
            each *= schedule.discount
        terms = [term for term in self._terms(section, pensions, schedule, *payments) if term.share.any()]
        return _Weights(
            pensions, by_year, np.divide(due, worth, out=np.zeros_like(due), where=worth > 0), terms
        )

    def _terms(
        self, section: Pensions, pensions: Pensions, schedule: Schedule, own: Floats, *others: Floats
    ) -> Iterator[Term]:
        """From the present values of the terms of `Pensions.expected`, which it overwrites."""
        years, nodes = np.arange(pensions.years), self.single[pensions.group]
        waiting, amounts = (pensions["deferred"] > 0)[:, None, None], pensions["amount"]
        if others:
            (spouse, both), joint = others, self.joint[section]
            own += both
            spouse += both
            yield from self._single(joint.spouses, amounts, pensions.spouses, schedule.phases, years, spouse)
            self._scale_guaranteed(pensions, schedule, both)
            yield from joint.terms(pensions, schedule.phases, both)
        if (waiting & schedule.guaranteed).any():
            certain = (own * (waiting & schedule.guaranteed)).sum(axis=1, keepdims=True)
            yield from self._single(nodes, amounts, pensions.members, *pensions.start_point(), certain)
        own *= ~schedule.guaranteed
        yield from self._single(nodes, amounts, pensions.members, schedule.phases, years, own)

    def _scale_guaranteed(self, pensions: Pensions, schedule: Schedule, both: Floats) -> None:
        """A guaranteed payment needs e1 at the start, and e1 grows about as the hazard times the time."""
        if not (years := np.flatnonzero(schedule.guaranteed.any(axis=(0, 1)))).size:
            return
        then, now = (
            np.log(pensions.members.survival(self.reference[pensions.group], *when)[..., 0] + 1e-300)
            for when in (pensions.start_point(), (schedule.phases, years[None]))
        )
        then, now = then * pensions["deferred"][:, None, None], now * schedule.times[..., years]
        ratio = np.divide(then, now, out=np.zeros_like(now), where=now < 0)
        both[..., years] *= np.where(schedule.guaranteed[..., years], np.clip(ratio, 0, 1), 1)

    def _single(
        self, nodes: Single, amounts: Floats, lives: Lives, phases: Floats, years: Ints, values: Floats
    ) -> Iterator[Term]:
        weights, ones = lives.weights(phases), np.ones(len(values))
        nodes.count_spread((lives.fractions[:, None] + phases) % 1, values.sum(axis=2) * amounts[:, None])
        corners = [
            (up, years + on, (weights[:, None, :, place] @ values)[:, 0], ones)
            for place, (up, on) in enumerate(CORNERS)
            if weights[..., place].any()
        ]
        if start := self.lexis.start:
            # The nodes count from the valuation date. Before it, a life's time in its two cells was not in the
            # proportion of a whole year's, and the first year's step in each cohort's e makes that good.
            rest, total = 1 - lives.fractions, values.sum(axis=1)
            moved = start * rest - np.minimum(start, rest)
            corners += [(up, np.array([on]), total, moved if up != on else -moved) for up, on in CORNERS]
        below = np.searchsorted(nodes.cohorts, lives.cohorts)
        for (up, times, summed, share), (knot, weight) in product(corners, nodes.lagrange(lives.multipliers)):
            yield Term(nodes, times, knot, below + up, summed, share * weight)

    def add_paths(self, blocks: dict[int, Block], totals: Totals, paths: slice) -> None:
        """Go forward through the years once, with each group's D."""
        gaps: dict[int, Floats] = {
            group: np.zeros((len(self.single[group].cohorts), block.paths), self.dtype)
            for group, block in blocks.items()
        }
        for step in range(self.family.years):
            changes: dict[int, Floats] = {}
            for group, block in blocks.items():
                cohorts, table = self.reference[group].cohorts, self.reference[group].table
                gaps[group] = gaps[group][: (living := self.lexis.living(cohorts, step))]
                if living:
                    changes[group] = self.lexis.rates(block, cohorts[:living], step).astype(
                        self.dtype, copy=False
                    )
                    changes[group] -= (table[:living, step + 1] - table[:living, step]).astype(self.dtype)
            if step == 0 and self.lexis.start:
                for group, change in changes.items():
                    gaps[group] -= self.lexis.start * change
                self._add_time(0, gaps, changes, totals, paths)
            for group, change in changes.items():
                gaps[group] += change
            self._add_time(step + 1, gaps, changes, totals, paths)

    def _add_time(
        self, time: int, gaps: dict[int, Floats], changes: dict[int, Floats], totals: Totals, paths: slice
    ) -> None:
        excess = {}
        for group, change in changes.items():
            nodes = self.single[group]
            multipliers: Floats = nodes.multipliers.astype(self.dtype)[:, None, None]
            exponent = gaps[group] * -multipliers
            if nodes.spread:
                exponent -= np.square(change) * (multipliers**2 * (nodes.spread / 2))
            excess[group] = np.expm1(np.minimum(exponent, _LARGEST_EXPONENT, out=exponent), out=exponent)
            nodes.add_paths(time, excess[group], totals, paths)
        for section, joint in self.joint.items():
            if section.groups <= excess.keys():
                joint.add_paths(time, excess[section.group], excess[section.spouse_group], totals, paths)
