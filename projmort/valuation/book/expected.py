"""The expected value of a book on each path of any rates."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from projmort._arrays import Floats
from projmort._threads import thread_map
from projmort.valuation.book.grouping import add_grouped
from projmort.valuation.book.pensions import Book, Family, Totals
from projmort.valuation.payments import Interest
from projmort.valuation.rates import Rates

# Up to this many payments on all paths together, which take a second or two, each is valued by itself.
_MOST_EXACT = 100_000_000


def _is_small(book: Book, paths: int) -> bool:
    """Whether to value every payment on every path. A plain book gains nothing by it."""
    # A year's rates cost about as much as five payments.
    payments = np.maximum(book.columns["frequency"], 5) @ (book.ends + 1)
    return paths == 1 or (not book.plain and bool(payments * paths <= _MOST_EXACT))


def value_book(book: Book, source: Rates, interest: Interest, *, means: bool = True) -> Totals:
    """`source` has the groups and ages that the book was made for. Without `means` over the paths it is quicker."""
    paths = source.path_count
    add: Callable[[Family, Rates, Interest, Totals], None]
    add = _add_exactly if _is_small(book, paths) else partial(add_grouped, means=means)
    totals = Totals(
        values=np.zeros((book.part_count, paths)),
        flows=np.zeros((book.years, paths)),
        units=np.zeros(len(book.kinds)),
        by_year=np.zeros((3, book.part_count, book.years)),
    )

    def flows_of(family: Family) -> Floats:
        # Each part and kind is in one family, so the threads share only the flows.
        own = replace(totals, flows=np.zeros_like(totals.flows))
        add(family, source, interest, own)
        return own.flows

    for flows in thread_map(flows_of, book.families()):
        totals.flows[:] += flows
    return totals


def _add_exactly(family: Family, source: Rates, interest: Interest, totals: Totals) -> None:
    for paths, blocks in family.blocks(source):
        hazards, share = family.hazards(blocks), totals.share(paths)
        for section in family.sections:
            for pensions in section.chunks(blocks[section.group].paths):
                schedule = pensions.schedule(interest)
                payments = reduce(np.add, pensions.expected(schedule, hazards))
                flat = payments.reshape(len(payments), -1, payments.shape[-1])
                values = (schedule.discount.reshape(-1, 1, flat.shape[1]) @ flat)[:, 0]
                parts, amounts = pensions.amounts_by_part()
                totals.values[parts, paths] += amounts @ values
                totals.flows[: pensions.years, paths] += np.tensordot(pensions["amount"], payments, 1).sum(
                    axis=0
                )
                totals.add_means(pensions, share * schedule.by_year(payments.mean(axis=-1)))
