"""Starting values for each law, and the search from them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from projmort._arrays import Floats, spans
from projmort.errors import ModelError
from projmort.laws.descent import descend
from projmort.laws.forms import PARTS, Bounds, Form, differences
from projmort.laws.mixture import mixture, shortest_lived_first, with_another
from projmort.laws.sample import Criterion, Sample

# How many distinct mixtures of each size are each given another subpopulation.
_BEAM = 3


@dataclass(frozen=True)
class Estimate:
    criterion: Criterion
    point: Floats
    converged: bool
    influence: Floats | None = None


def bounded(form: Form, bounds: Bounds) -> Form:
    """The form with the user's bounds. In a mixture "beta" stands for every subpopulation's."""
    chosen = {
        name: bounds.get(name, bounds.get(name.split("_")[0], own)) for name, own in form.bounds.items()
    }
    return replace(form, bounds=chosen)


def _best(criterion: Criterion, starts: Floats) -> Estimate:
    optima = descend(criterion, starts, steps=60 if len(starts) > 1 else 2000)
    if not optima.converged[0] or not optima.converged[:3].all():
        optima = descend(criterion, optima.points[:3], steps=2000, tolerance=1e-11)
    return Estimate(criterion, optima.points[0], bool(optima.converged[0]))


def _rough_rates(sample: Sample) -> Floats:
    return np.where(sample.rates > 0, sample.rates, np.minimum(0.5 / sample.exposure, 1.0))


def _gompertz_line(sample: Sample) -> tuple[float, float]:
    """B and c from the line through the log rates, weighted by deaths."""
    logs, weights = np.log(_rough_rates(sample)), sample.deaths + 1e-9
    centre = np.average(sample.middles, weights=weights)
    away = sample.middles - centre
    slope = float(np.clip((weights * away) @ logs / ((weights * away) @ away), 0.01, 0.3))
    return float(np.exp(np.average(logs, weights=weights) - slope * (centre + 0.5))), float(np.exp(slope))


def adult_law(criterion: Criterion) -> Estimate:
    form = criterion.form
    level, growth = _gompertz_line(criterion.sample)
    starts: list[tuple[float, ...]] = [(level, growth)]
    if form.name == "makeham":
        floor = float(_rough_rates(criterion.sample).min())
        starts = [(0.0, level, growth), (floor / 2, level / 2, growth * 1.008)]
    elif form.name == "gamma-gompertz":
        starts = [(level, growth, 0.0), (level / 2, growth * 1.01, 0.2)]
    return _best(criterion, form.encode(np.array(starts)))


def frere(criterion: Criterion, everything: Sample) -> Estimate:
    """Regress ln(-ln p) on age. Makeham's A is what that line leaves over at the age just below."""
    form, sample = criterion.form, criterion.sample
    if form.name not in ("gompertz", "makeham") or sample.widths.max() > 1:
        raise ModelError("Frere's method fits only gompertz and makeham, and only to single years of age.")
    line = np.linalg.pinv(np.column_stack([np.ones(len(sample.ages)), sample.ages]))
    below = everything.take((everything.ages == sample.ages[0] - 1) & (everything.exposure > 0))
    if form.name == "makeham" and not (len(below.ages) and below.widths[0] == 1 and below.rates[0] > 0):
        raise ModelError(
            f"Frere's method takes A from age {sample.ages[0] - 1}, which has no deaths here. Start higher."
        )

    def estimate(logs: Floats) -> Floats:
        intercept, slope = line @ logs.T
        if np.any(slope <= 0):
            raise ModelError(f"Mortality does not rise over ages {spans(sample.ages)}. Choose adult ages.")
        columns = [intercept + np.log(slope / np.expm1(slope)), slope]
        if form.name == "makeham":
            columns.insert(0, -np.log1p(-below.probabilities) - np.exp(intercept + slope * below.ages))
        return np.column_stack(columns)

    influence = differences(estimate, criterion.observed[None])[0]
    point = np.clip(estimate(criterion.observed[None])[0], *form.box())
    if form.name == "makeham":
        # The age below adds its own noise to A alone: one more column, already on the scale of a deviation.
        noise = np.sqrt(below.rates / below.exposure)
        influence = np.column_stack([influence, np.r_[noise, 0.0, 0.0]])
    return Estimate(criterion, point, True, influence)


def heligman_pollard(criterion: Criterion) -> tuple[Estimate, dict[str, Estimate]]:
    """Each term on its own ages, and then all three from there."""
    sample, rates = criterion.sample, _rough_rates(criterion.sample)
    ages, fine = sample.ages, sample.widths.max() == 1
    rows = {
        "child": ages < (5 if fine else 15),
        "hump": (ages >= (15 if fine else 10)) & (ages < (25 if fine else 35)),
        "adult": ages >= 24,
    }
    if any(chosen.sum() < 3 for chosen in rows.values()):
        raise ModelError(
            f"heligman-pollard needs childhood, ages 15-24 and adult ages, but the ages are {spans(ages)}. "
            "For adults alone use makeham."
        )
    toddler, young = float(np.interp(1, ages, rates)), float(rates[rows["hump"]].mean())
    starts: dict[str, list[tuple[float, ...]]] = {
        "child": [(min(toddler, 0.5), shift, 0.1) for shift in (0.01, 0.3)],
        "hump": [(young, 8.0, 22.0)],
        "adult": [_gompertz_line(sample.take(rows["adult"]))],
    }
    stages = {}
    for name, part in PARTS.items():
        form = bounded(part, criterion.form.bounds)
        staged = Criterion(form, sample.take(rows[name]), criterion.method)
        stages[name] = _best(staged, form.encode(np.array(starts[name])))
    child, hump, adult = (stage.point for stage in stages.values())
    # The hump may be a sharp one in youth or a broad one in mid-life, and each is a local optimum.
    humps = [hump, *np.log([(young / 2, 10, 20), (young, 3, 30), (young, 1, 39), (young / 4, 50, 19)])]
    children = [child, np.log(starts["child"][0])]
    every = np.array([np.r_[one, other, adult] for one in children for other in humps])
    return _best(criterion, every), stages


def mixtures(criterion: Criterion, bounds: Bounds, most: int) -> Iterator[Estimate]:
    """The best mixture of each size from one, each grown from the best few of the size before."""
    sample = criterion.sample
    level, growth = _gompertz_line(sample)
    starts = np.array([[np.log(level), 0.0, np.log(growth)]])
    for size in range(1, most + 1):
        sized = replace(criterion, form=bounded(mixture(size), bounds))
        optima = descend(sized, starts, steps=30, tolerance=1e-5)
        optima = descend(sized, optima.points[: max(12, len(starts) // 3)], steps=80, tolerance=1e-6)
        distinct = optima.points[np.r_[True, optima.losses[1:] > 1.002 * optima.losses[:-1]]][:_BEAM]
        best = descend(sized, distinct[:2], steps=1500, tolerance=1e-8)
        yield Estimate(sized, shortest_lived_first(best.points[0]), bool(best.converged[0]))
        starts = np.vstack([with_another(point, sample.middles, _rough_rates(sample)) for point in distinct])
