"""The search among starting points, for models with products, whose likelihood can have several peaks."""

from __future__ import annotations

from projmort.fitting.newton import Climb, Problem
from projmort.fitting.starts import Starts


def best_climb(problem: Problem, starts: int | None, most: int) -> Climb:
    return Climb(problem, Starts(problem).successive([0] * len(problem.design.products))).run(most)
