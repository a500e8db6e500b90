"""A large book on many paths, at a cost on each path that does not depend on the number of members.

Every payment is first valued exactly on reference rates, the mean of the first block of paths. On a path, a life's
chance of survival is its reference one times 1 + e, where

    e = exp(-multiplier D) - 1,    D = the life's cumulative hazard on the path, less that on the reference.

Only e is grouped. It is worked out at nodes: cohorts of whole ages, at whole years, for a few multipliers. For each
payment it is interpolated with the weights of `lives`, which are exact for D, and by a parabola in the multiplier.
The error is thus of second order in the path's distance from the reference within one cell. Two lives have

    (1 + e1) (1 + e2) = 1 + e1 + e2 + e1 e2,

where the product is small, and is interpolated linearly in each age and in time. So the members reduce to weights on
the nodes, and a path's value to sums of products. Yearly pensions on single lives of whole ages lie on the nodes.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, product

import numpy as np

from projmort._arrays import Floats, Ints
from projmort.valuation.book.lives import CORNERS, Lives
from projmort.valuation.book.pensions import NO_SPOUSE, Family, Pensions, Schedule, Totals
from projmort.valuation.payments import Interest
from projmort.valuation.rates import Block, Rates

# The greatest ratio between neighbouring multipliers of the nodes.
_SPACING = 1.4
# Keeps e finite where the reference leaves nobody alive.
_LARGEST_EXPONENT = 300.0


def add_grouped(family: Family, source: Rates, interest: Interest, totals: Totals) -> None:
    blocks = family.blocks(source)
    first = next(blocks)
    reference = family.hazards({group: _Mean(block) for group, block in first[1].items()})
    grid = _Grid(family)

    def chunks() -> Iterator[tuple[Pensions, Floats, Iterator[_Term]]]:
        for section in family.sections:
            for pensions in section.chunks():
                schedule = pensions.schedule(interest)
                due = {name: each[..., 0] for name, each in pensions.expected(schedule, reference).items()}
                by_year = schedule.by_year(np.asarray(sum(due.values())))
                yield pensions, by_year, grid.terms(section, pensions, schedule, due)

    for pensions, by_year, terms in chunks():
        parts, amounts = pensions.amounts_by_part()
        totals.values[parts] += amounts @ by_year[1].sum(axis=1, keepdims=True)
        totals.flows[: pensions.years] += (pensions["amount"] @ by_year[0])[:, None]
        for term in terms:
            term.nodes.add(pensions, term)
    rates = {group: np.diff(each.table, axis=1) for group, each in reference.items()}
    for paths, block in chain([first], blocks):
        grid.add_paths(block, rates, totals, paths)
    # The members' weights are made again, for to keep them would take a kilobyte or more for each.
    for pensions, by_year, terms in chunks():
        delay = np.divide(by_year[2], by_year[1], out=np.zeros_like(by_year[2]), where=by_year[1] > 0)
        for term in terms:
            by_year[:2] += term.money * term.nodes.means.ravel()[term.place(term.nodes.means.shape)]
        by_year[2] = delay * by_year[1]
        totals.add_means(pensions, by_year)


@dataclass(frozen=True)
class _Mean(Block):
    block: Block
    paths = 1

    def rates(self, ages: range, years: range) -> Floats:
        return np.asarray(self.block.rates(ages, years).mean(axis=-1, keepdims=True))


@dataclass(frozen=True)
class _Term:
    """Payments and their present values, with axes (2, pension, year), in proportion to the value at some nodes.

    A node is a time and two more indices, and these broadcast to axes (pension, year).
    """

    nodes: _Single | _Joint
    times: Ints
    first: Ints
    second: Ints
    money: Floats

    def place(self, shape: tuple[int, ...]) -> Ints:
        return (self.first * shape[2] + self.second) + self.times * (shape[1] * shape[2])


class _Single:
    """e for the lives of one group, with axes (time, multiplier, cohort), and the weights on it.

    The weights have a first axis for what they add to: the value of each of `parts`, then each year's payments.
    """

    def __init__(self, cohorts: Ints, multipliers: Floats, spouses: bool, parts: Ints, years: int) -> None:
        self.cohorts, self.parts = cohorts, parts
        self.knots = distinct = np.unique(multipliers) if len(multipliers) else np.ones(1)
        count = max(3, int(np.ceil(np.log(distinct[-1] / distinct[0]) / np.log(_SPACING))) + 1)
        if len(distinct) > count:
            self.knots = np.geomspace(distinct[0], distinct[-1], count)
        self.multipliers = np.append(self.knots, [1.0] if spouses and 1.0 not in self.knots else [])
        self.means = np.zeros((years + 1, len(self.multipliers), len(cohorts)))
        self.weights = np.zeros((len(parts) + years, *self.means.shape))

    @property
    def unit(self) -> int:
        """Where the multiplier is 1, as for spouses."""
        return int(np.argmax(self.multipliers == 1.0))

    def lagrange(self, multipliers: Floats) -> Iterator[tuple[Ints, Floats]]:
        """The nearest three knots to each, and their weights."""
        size = min(3, len(self.knots))
        nearest = np.abs(np.log(multipliers[:, None] / self.knots)).argmin(axis=1)
        places = np.clip(nearest - 1, 0, len(self.knots) - size) + np.arange(size)[:, None]
        knots = self.knots[places]
        for own, place in enumerate(places):
            others = np.delete(knots, own, axis=0)
            yield place, np.prod((multipliers - others) / (knots[own] - others), axis=0)

    def add(self, pensions: Pensions, term: _Term) -> None:
        cash, value = term.money * pensions["amount"][:, None]
        place, size, flat = term.place(self.means.shape), self.means.size, self.weights.ravel()
        parts, years = np.searchsorted(self.parts, pensions.parts), np.arange(pensions.years)
        for output, amounts in ((parts[:, None], value), (len(self.parts) + years, cash)):
            np.add.at(flat, np.broadcast_to(place + output * size, amounts.shape).ravel(), amounts.ravel())

    def add_paths(self, time: int, excess: Floats, totals: Totals, paths: slice) -> None:
        weights = self.weights[:, time, :, : excess.shape[1]].reshape(len(self.weights), -1)
        used = np.flatnonzero(weights.any(axis=1))
        sums, split = (
            weights[used] @ excess.reshape(-1, excess.shape[2]),
            np.searchsorted(used, len(self.parts)),
        )
        totals.values[self.parts[used[:split]], paths] += sums[:split]
        totals.flows[used[split:] - len(self.parts), paths] += sums[split:]
        mean = excess @ np.full(excess.shape[2], _share(totals, paths) / excess.shape[2])
        self.means[time, :, : excess.shape[1]] += mean


class _Joint:
    """e1 e2 for one section's couples, with axes (time, member's cohort, spouse's cohort), and the weights on it.

    The weights have a row for each cohort and part with members. e1 is that of the middle multiplier, scaled.
    """

    def __init__(self, section: Pensions, members: _Single, spouses: _Single, years: int) -> None:
        self.members, self.spouses, self.middle = members, spouses, len(members.knots) // 2
        self._part_count = section.book.part_count
        below = np.searchsorted(members.cohorts, section.members.cohorts) * self._part_count + section.parts
        self._keys = np.union1d(below, below + self._part_count)
        self.cohorts, parts = np.divmod(self._keys, self._part_count)
        self.parts = np.unique(parts)
        self.in_part = (parts == self.parts[:, None]).astype(np.float64)
        self.means = np.zeros((years + 1, len(members.cohorts), len(spouses.cohorts)))
        self.weights = np.zeros((years + 1, len(self._keys), len(spouses.cohorts)))
        # The payments, by (time, calendar year), behind each time's weights. Its product is shared out among them.
        self.cash = np.zeros((years + 1, years))

    def add(self, pensions: Pensions, term: _Term) -> None:
        cash, value = term.money * pensions["amount"][:, None]
        rows = np.searchsorted(self._keys, term.first * self._part_count + pensions.parts[:, None])
        place = (rows * self.weights.shape[2] + term.second) + term.times * self.weights[0].size
        np.add.at(self.weights.ravel(), place.ravel(), value.ravel())
        self.cash[term.times, np.arange(pensions.years)] += cash.sum(axis=0)

    def add_paths(self, time: int, first: Floats, second: Floats, totals: Totals, paths: slice) -> None:
        first, second = first[self.middle], second[self.spouses.unit]
        rows = slice(np.searchsorted(self.cohorts, len(first)))
        if not (weight := self.weights[time].sum()):
            return
        products = self.weights[time, rows, : len(second)] @ second
        products *= first[self.cohorts[rows]]
        values = self.in_part[:, rows] @ products
        totals.values[self.parts, paths] += values
        years = np.flatnonzero(self.cash[time])
        totals.flows[years, paths] += (self.cash[time, years] / weight)[:, None] * values.sum(axis=0)
        self.means[time, : len(first), : len(second)] += (
            first @ second.T * (_share(totals, paths) / first.shape[1])
        )


def _share(totals: Totals, paths: slice) -> float:
    return float((paths.stop - paths.start) / totals.values.shape[1])


class _Grid:
    """The nodes of a family."""

    def __init__(self, family: Family) -> None:
        self.family, self.lexis, self.single = family, family.book.lexis, {}
        parts = np.unique(np.concatenate([section.parts for section in family.sections]))
        for group, cohorts in family.cohorts.items():
            multipliers = [each["multiplier"] for each in family.sections if each.group == group]
            spouses = any(each.spouse_group == group for each in family.sections)
            self.single[group] = _Single(
                cohorts, np.concatenate([[], *multipliers]), spouses, parts, family.years
            )
        self.joint = {
            each: _Joint(each, self.single[each.group], self.single[each.spouse_group], family.years)
            for each in family.sections
            if each.spouse_group != NO_SPOUSE
        }

    def terms(
        self, section: Pensions, pensions: Pensions, schedule: Schedule, due: dict[str, Floats]
    ) -> Iterator[_Term]:
        """All that must be added to the payments `due` on the reference rates to give those on a path."""
        money = {name: np.stack([each, each * schedule.discount]) for name, each in due.items()}

        def following(word: str) -> Floats:
            return np.asarray(sum(each for name, each in money.items() if word in name))

        years, nodes = np.arange(pensions.years), self.single[pensions.group]
        knots = list(nodes.lagrange(pensions["multiplier"]))
        yield from self._single(nodes, knots, pensions.members, schedule.phases, years, following("member"))
        if "start" in money:
            certain = following("start").sum(axis=2, keepdims=True)
            yield from self._single(nodes, knots, pensions.members, *pensions.start_point(), certain)
        if section not in self.joint:
            return
        joint, spouses = self.joint[section], pensions.spouses
        unit = [(np.full(len(pensions.rows), joint.spouses.unit), np.ones(len(pensions.rows)))]
        yield from self._single(joint.spouses, unit, spouses, schedule.phases, years, following("spouse"))
        both = money["member spouse"]
        if "start" in money:
            both = both + money["start spouse"] * (pensions["deferred"] > 0)[:, None, None]
        scale = pensions["multiplier"] / nodes.knots[joint.middle]
        by_time = np.stack([1 - schedule.phases, schedule.phases], axis=1) @ both
        for later, (first, u), (second, v) in product(
            (0, 1), _between(nodes, pensions.members), _between(joint.spouses, spouses)
        ):
            if (weights := by_time[:, :, later] * (scale * u * v)[:, None]).any():
                yield _Term(joint, years + later, first, second, weights)

    def _single(
        self,
        nodes: _Single,
        knots: list[tuple[Ints, Floats]],
        lives: Lives,
        phases: Floats,
        years: Ints,
        money: Floats,
    ) -> Iterator[_Term]:
        at_corners = lives.weights(phases).swapaxes(1, 2) @ money
        corners = [(up, years + on, at_corners[:, :, place]) for place, (up, on) in enumerate(CORNERS)]
        if start := self.lexis.start:
            # The nodes count from the valuation date. Before it, a life's time in its two cells was not in the
            # proportion of a whole year's, and the first year's step in each cohort's e makes that good.
            rest = 1 - lives.fractions
            moved = money.sum(axis=2) * (start * rest - np.minimum(start, rest))[:, None]
            corners += [(up, np.array([on]), moved if up != on else -moved) for up, on in CORNERS]
        below = np.searchsorted(nodes.cohorts, lives.cohorts)[:, None]
        for (up, times, weights), (knot, share) in product(corners, knots):
            if weights.any():
                yield _Term(nodes, times, knot[:, None], below + up, weights * share[:, None])

    def add_paths(
        self, blocks: dict[int, Block], reference: dict[int, Floats], totals: Totals, paths: slice
    ) -> None:
        """Go forward through the years once."""
        gaps = {
            group: np.zeros((len(self.single[group].cohorts), block.paths)) for group, block in blocks.items()
        }
        for step in range(self.family.years):
            changes = {}
            for group, block in blocks.items():
                cohorts = self.single[group].cohorts
                gaps[group] = gaps[group][: (living := self.lexis.living(cohorts, step))]
                if living:
                    changes[group] = self.lexis.rates(block, cohorts[:living], step)
                    changes[group] -= reference[group][:living, step]
            if step == 0 and self.lexis.start:
                for group, change in changes.items():
                    gaps[group] -= self.lexis.start * change
                self._add_time(0, gaps, totals, paths)
            for group, change in changes.items():
                gaps[group] += change
            self._add_time(step + 1, gaps, totals, paths)

    def _add_time(self, time: int, gaps: dict[int, Floats], totals: Totals, paths: slice) -> None:
        excess = {}
        for group, gap in gaps.items():
            if len(gap):
                exponent = gap * -self.single[group].multipliers[:, None, None]
                excess[group] = np.expm1(np.minimum(exponent, _LARGEST_EXPONENT, out=exponent), out=exponent)
                self.single[group].add_paths(time, excess[group], totals, paths)
        for section, joint in self.joint.items():
            if section.groups <= excess.keys():
                joint.add_paths(time, excess[section.group], excess[section.spouse_group], totals, paths)


def _between(nodes: _Single, lives: Lives) -> list[tuple[Ints, Floats]]:
    """The two cohorts on either side of each life, and their weights."""
    below = np.searchsorted(nodes.cohorts, lives.cohorts)[:, None]
    return [(below, 1 - lives.fractions), (below + 1, lives.fractions)]
