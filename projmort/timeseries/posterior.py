"""A series' forecast distribution when its parameters are uncertain: their posterior on a grid.

The yearly steps are  w = mean + slow + fast,  as in `forecast`. What is observed is  y = S w + e,  where S sums steps
over gaps and e is the fit's own error, of covariance N. Given the autocorrelation, the slow share and the volatility s,

    y ~ normal(mean S 1,  s^2 S (C_slow + C_fast) S' + N).

A flat prior on the mean gives the restricted marginal likelihood (Harville, Biometrika, 1974). Times the prior, it is
the posterior weight of each point of the grid. At each point the state (the mean, the slow part and the last fast
values) is normal, about its best linear unbiased predictor (Goldberger, JASA, 1962).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.linalg import null_space

from projmort._arrays import Floats, Ints
from projmort._threads import thread_map
from projmort.timeseries.estimation import Estimates
from projmort.timeseries.forecast import Forecast
from projmort.timeseries.priors import DriftPrior
from projmort.timeseries.process import coefficients, covariance
from projmort.timeseries.series import Series
from projmort.timeseries.variances import MarginalLikelihood

# The grid. Saved projections are drawn again on it, so another grid needs a setting that chooses it.
_SLOW_STEPS = np.linspace(-1.0, 1.0, 11)
_FIRST_PARTIALS = np.linspace(-0.96, 0.96, 25)
VOLATILITIES = np.exp(np.linspace(-4.0, 4.0, 101))
_STRETCH, _MEMORY = 40, 10
# So many groups' likelihoods are held before they are added up.
_HELD_GROUPS = 20
_HELD_VALUES, _NEGLIGIBLE = 500_000, 2e-4


@dataclass(frozen=True)
class ReferenceSteps:
    """A reference population's steps in the years just before the series begins.

    `drift_noise` is the variance that few deaths leave in the series' own mean step, and `traded` the share of
    that mean's error which other effects make up for, and which a reference must therefore not shrink.
    """

    steps: Floats
    drift_noise: float
    traded: float


def _grid(
    series: Series, scale: float, changing: DriftPrior | None, noisy: bool
) -> tuple[Floats, Floats, Floats]:
    """First partial autocorrelations, slow shares, and the log prior on axes (their pairs, volatility)."""
    firsts = _FIRST_PARTIALS if series.process.order else np.zeros(1)
    if changing is None:
        # A near unit root in the differences would make the drift meaningless, so the prior leans away from it.
        of_rho = series.process.differences * np.log(1 - firsts[:, None] ** 2)
        # Under noise the likelihood stays up at zero volatility, so the prior is flat in that and not in its log.
        return firsts, np.zeros(1), of_rho + noisy * np.log(VOLATILITIES)
    firsts = firsts[firsts < changing.priors.rho[0] + 3.5 * changing.priors.rho[1]]
    fast, slow, width = changing.sizes
    factors, size = np.exp(_SLOW_STEPS * (2.4 * width + 1.2)), scale * changing.unit
    of_rho = ((firsts - changing.priors.rho[0]) / changing.priors.rho[1]) ** 2
    of_sizes = np.log(np.outer(factors, VOLATILITIES)) ** 2 + np.log(size * VOLATILITIES / fast) ** 2
    prior = -np.add.outer(of_rho, of_sizes / width**2).reshape(-1, len(VOLATILITIES)) / 2
    return firsts, np.minimum(factors * slow / size, 1e4), prior


def posterior_forecast(
    series: Series,
    found: Estimates,
    marginal: MarginalLikelihood | None,
    *,
    changing: DriftPrior | None,
    earlier: ReferenceSteps | None,
    exact_work: float = np.inf,
) -> Forecast:
    """The forecast distribution, with the posterior weight of each point of the grid.

    The exact likelihood costs the grid's size times the cube of the history's. Past `exact_work` it goes by windows.
    """
    process, (observing, spans) = series.process, series.observing
    scale = np.maximum(np.sqrt(found.variance), 1e-12)
    before = np.empty(0) if earlier is None else earlier.steps
    # A short or thin history can be far out, and the grid should centre on the likely volatility.
    if len(before) > 2:
        scale = np.sqrt(
            (found.freedom * scale**2 + len(before) * before.var()) / (found.freedom + len(before))
        )
    elif changing is not None and marginal is not None:
        weight = 1 / (1 + 2 * changing.sizes[2] ** 2 * marginal.information)
        scale = scale ** (1 - weight) * (changing.sizes[0] / changing.unit) ** weight
    # Where an effect of age holds the mean improvement, its error must be free to show here too.
    free_mean = process.drift or earlier is not None or (changing is not None and not series.deviation)
    summing = _summing(series, len(before))
    all_spans, own = summing.sum(axis=1), slice(len(before), None)

    firsts, shares, prior = _grid(series, float(np.sqrt(np.mean(scale**2))), changing, marginal is not None)
    partials = [np.append(first, found.partials[1:])[: process.order] for first in firsts]
    length, persistence = summing.shape[1], 0.0 if changing is None else changing.priors.persistence
    fast = np.array([covariance(each, length) for each in partials])
    slow = covariance([persistence], length) * (1 - persistence**2)
    which, share = np.repeat(np.arange(len(firsts)), len(shares)), np.tile(shares, len(firsts))
    fast_sums, slow_sums = summing @ fast @ summing.T, summing @ slow @ summing.T

    def among(points: slice, rows: slice) -> Floats:
        """The covariance of some of the observed sums, at some points of the grid."""
        return fast_sums[which[points], rows, rows] + share[points, None, None] ** 2 * slow_sums[rows, rows]

    history = series.values @ observing.T
    observed, noise = (history, None) if marginal is None else unshrunk(series, marginal, history)
    observed = np.hstack([np.tile(before, (len(scale), 1)), observed]) / scale[:, None]
    if noise is not None:
        noise = np.pad(noise, [(0, 0), (len(before), 0), (len(before), 0)]) / scale[:, None, None] ** 2

    def window(rows: slice) -> Floats:
        errors = None if noise is None else noise[:, rows, rows]
        return likelihood(
            among(slice(None), rows), all_spans[rows] if free_mean else None, observed[:, rows], errors
        )

    size = len(all_spans)
    exact = len(share) * size**3 <= exact_work
    log_posterior = prior + (window(slice(None)) if exact else _by_windows(window, size))
    weights = np.exp(log_posterior - log_posterior.max())
    if not exact:
        # A long history leaves most of the grid with next to no weight.
        likely = weights.sum(axis=1) > _NEGLIGIBLE * weights.sum()
        weights, which, share = weights[likely], which[likely], share[likely]
    weights /= weights.sum()

    lags = length - 1 - np.arange(process.order)
    slow_state = share[:, None, None] ** 2 * slow[-1:]
    with_state = np.concatenate([0 * slow_state, slow_state, fast[:, lags][which]], axis=1) @ summing.T
    own_spans = np.append(0 * before, spans)

    def predictors(points: slice) -> tuple[Floats, Floats, Floats]:
        """The state's gain on all that was observed, its gain on the fit's errors, and its own error."""
        sums, state = among(points, slice(None)), with_state[points]
        carried = gain = _gain(sums[:, own, own], state[..., own], spans * free_mean)
        if earlier is not None:
            relative = earlier.drift_noise / (scale[0] ** 2 * (weights.sum(axis=0) @ VOLATILITIES**2))
            gain = _gain(sums + np.outer(own_spans, own_spans) * relative, state, all_spans)
            carried = gain[..., own] + earlier.traded * (carried - gain[..., own])
        return gain, carried, gain @ sums @ gain.mT - gain @ state.mT - state @ gain.mT

    step = max(1, _HELD_VALUES // size**2)
    parts = [predictors(slice(first, first + step)) for first in range(0, len(share), step)]
    gain, carried, spread = map(np.concatenate, zip(*parts, strict=True))
    credibility = (
        1.0 if earlier is None else float(weights.sum(axis=1) @ (gain[:, :2].sum(axis=1) @ own_spans))
    )
    spread[:, 1, 1] += share**2
    spread[:, 2:, 2:] += fast[:, lags][:, :, lags][which]
    sizes, axes = np.linalg.eigh(spread)
    state = np.hstack([np.tile(before, (len(scale), 1)), history]) @ gain.mT
    # The slope of mortality with age has kept within narrow bounds, which a free walk would not.
    anchored = changing is not None and changing.role == "shape"
    return Forecast(
        coefficients=np.array([coefficients(each) for each in partials])[which],
        slow=share,
        state=state,
        gain=carried @ observing,
        root=axes * np.sqrt(np.maximum(sizes, 0.0))[:, None] @ axes.mT,
        scale=scale,
        volatilities=VOLATILITIES,
        weights=weights,
        persistence=persistence,
        credibility=credibility,
        anchor=float(weights.sum(axis=1) @ state[:, 0, 0]) if anchored else None,
    )


def _by_windows(window: Callable[[slice], Floats], size: int) -> Floats:
    """Vecchia's approximation (JRSS B, 1988): each stretch is conditioned on the years just before it, and no more."""
    edges = np.linspace(0, size, -(-size // _STRETCH) + 1).astype(int).tolist()
    total = window(slice(edges[1]))
    for first, end in pairwise(edges[1:]):
        total += window(slice(first - _MEMORY, end)) - window(slice(first - _MEMORY, first))
    return total


def _summing(series: Series, before: int) -> Floats:
    """The matrix that gives what was observed from the yearly steps, the reference's first."""
    places = np.flatnonzero(series.seen)
    places = np.append(np.arange(-before, 0), places - places[0]) + before
    if not series.process.differences:
        return np.eye(places[-1] + 1)[places]
    return np.diff(np.tri(places[-1] + 1, places[-1], -1)[places], axis=0)


def unshrunk(series: Series, marginal: MarginalLikelihood, history: Floats) -> tuple[Floats, Floats]:
    """What the deaths alone say of a joint fit's steps, and with what error. Shrunk steps look too calm."""
    observing, spans = series.observing
    sizes, axes = np.linalg.eigh(marginal.precision)
    errors = axes / (np.maximum(sizes, 0.0) + 1e-6 / marginal.prior.variance)[:, None] @ axes.mT
    back = observing @ np.linalg.pinv(marginal.prior.contrasts)
    level = np.zeros_like(history)
    if series.process.drift:
        back -= np.outer(spans, back.sum(axis=0)) / spans.sum()
        level = np.outer(history.sum(axis=1), spans) / spans.sum()
    return level + (back @ errors @ marginal.score[..., None])[..., 0], back @ errors @ back.T


def likelihood(among: Floats, spans: Floats | None, observed: Floats, noise: Floats | None) -> Floats:
    """The restricted log-likelihood, on axes (grid, volatility)."""
    contrasts = np.eye(among.shape[-1]) if spans is None else null_space(spans[None]).T
    root = np.linalg.cholesky(contrasts @ among @ contrasts.T)
    whitening = np.linalg.inv(root) @ contrasts
    size = np.log(np.einsum("cii->ci", root)).sum(axis=1, keepdims=True)
    variances = VOLATILITIES**2
    if noise is None:
        # Groups' own estimates move together, so between them they count as one series.
        squares = np.square(whitening @ observed.T).sum(axis=1).mean(axis=1, keepdims=True)
        log_posterior = (
            -size - (len(contrasts) * np.log(variances) + np.maximum(squares, 1e-6) / variances) / 2
        )
        return np.asarray(log_posterior)

    def of_group(row: int) -> Floats:
        sizes, axes = np.linalg.eigh(whitening @ noise[row] @ whitening.mT)
        totals = np.maximum(sizes, 0.0)[..., None] + variances
        squares = np.square((whitening @ observed[row])[:, None] @ axes)
        return np.asarray((np.log(totals).sum(axis=1) + (squares @ (1 / totals))[:, 0]) / 2)

    log_posterior = np.tile(-len(observed) * size, len(variances))
    for first in range(0, len(observed), _HELD_GROUPS):
        for each in thread_map(of_group, range(len(observed))[first : first + _HELD_GROUPS]):
            log_posterior -= each
    return np.asarray(log_posterior)


def _gain(among: Floats, with_state: Floats, spans: Floats | Ints) -> Floats:
    """The best linear unbiased predictor of the state. Spans of zero mean that the mean is known to be zero."""
    solved = np.linalg.solve(
        among, np.concatenate([with_state.mT, np.tile(spans[:, None], (len(among), 1, 1))], -1)
    )
    gain: Floats = solved[..., :-1].mT
    if spans.any():
        mean = solved[..., -1] / (solved[..., -1] @ spans)[:, None]
        gain = gain - (gain @ spans)[..., None] * mean[:, None]
        gain[:, 0] = mean
    return gain
