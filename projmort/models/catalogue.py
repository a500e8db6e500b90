"""The named models. Each is a declaration: adding one touches neither the solver nor the simulator."""

from dataclasses import dataclass, replace
from typing import Literal

from projmort.models.model import Response
from projmort.models.terms import AgeCovariate, Effect, Term
from projmort.timeseries.process import AR1, ARI, INDEPENDENT, Process

Sharing = Literal["none", "common", "group"]
COMMON, GROUP = False, True


@dataclass(frozen=True)
class Entry:
    """A named model's terms, and the defaults of the options that `projmort.model` applies to them."""

    terms: tuple[Term, ...]
    cohort: Sharing = "none"
    cohort_term: Term = Term(Effect("cohort", "cohort"))  # noqa: RUF009  a Term is immutable
    response: Response = "log"
    random: tuple[str, ...] = ()
    dynamics: Literal["joint", "two-step"] = "joint"
    dispersion: str = "poisson"


def _suffix(number: int) -> str:
    return "" if number == 1 else f"_{number}"


def _age(by_group: bool) -> Term:
    return Term(Effect("age", "age", by_group=by_group))


def _period(number: int, by_group: bool, by_age: AgeCovariate | None = None, scale: float = 1.0) -> Term:
    return Term(Effect(f"period{_suffix(number)}", "year", by_group=by_group), by_age=by_age, scale=scale)


def _product(number: int, loading_by_group: bool, by_group: bool) -> Term:
    loading = Effect(f"loading{_suffix(number)}", "age", by_group=loading_by_group)
    return replace(_period(number, by_group), loading=loading)


def _level(by_group: bool) -> Term:
    return _period(1, by_group)


def _slope(by_group: bool) -> Term:
    return _period(2, by_group, "linear")


_GROUP_LEVEL = Term(Effect("level", by_group=True))
_GROUP_SLOPE = Term(Effect("slope", by_group=True), by_age="linear")
_LEVEL_TREND = Term(Effect("level_trend", by_group=True), by_year="linear")
_SLOPE_TREND = Term(Effect("slope_trend", by_group=True), by_age="linear", by_year="linear")
_SMOOTH_AGE_TREND = Term(Effect("age_trend", "age", random=True), by_year="linear")
_TRENDING_INDICES = (_level(COMMON), _LEVEL_TREND, _slope(COMMON), _SLOPE_TREND)

_GROUP_MODELS = {
    "m1": (_age(GROUP), _level(GROUP), _slope(GROUP)),
    "m2": (_age(GROUP), _product(1, COMMON, GROUP), _product(2, COMMON, GROUP)),
    "m3": (_age(GROUP), _level(COMMON), _slope(COMMON)),
    "m4": (_age(GROUP), _level(COMMON), _slope(GROUP)),
    "m5": (_age(GROUP), _level(COMMON), _LEVEL_TREND, _slope(GROUP)),
    "m6": (_age(COMMON), _level(GROUP), _slope(GROUP)),
    "m7": (_age(GROUP), _level(GROUP), _slope(COMMON)),
    "m8": (_age(GROUP), _level(GROUP), _slope(COMMON), _SLOPE_TREND),
    "m9": (_age(COMMON), _GROUP_LEVEL, _GROUP_SLOPE, *_TRENDING_INDICES),
    "m10": (_age(GROUP), *_TRENDING_INDICES),
    "m11": (_age(GROUP), _product(1, GROUP, GROUP), _product(2, COMMON, GROUP)),
    "m12": (_age(GROUP), _product(1, GROUP, GROUP), _product(2, GROUP, GROUP)),
    "m13": (_age(GROUP), _product(1, GROUP, GROUP)),
    "m14": (_age(COMMON), _product(1, COMMON, GROUP), _product(2, COMMON, GROUP)),
    "m15": (_age(GROUP), _product(1, COMMON, COMMON), _product(2, GROUP, GROUP)),
}
_CBD = (_level(GROUP), _slope(GROUP))
_PLAT_REDUCED = (_age(GROUP), _level(GROUP), _period(2, GROUP, "linear", scale=-1.0))

# In the improvement-rate models a group's improvement at each age is the common one plus a deviation
# that is correlated from age to age, so that thin ages borrow strength from their neighbours and other groups.
_IMPROVEMENT_BY_AGE = Effect("age", "age", by_group=True, group_process=AR1)
# A model of yearly changes takes their noise as independent, though it cancels over the years. It would shrink
# the groups' mean improvements far too much, so there each group's mean is left free.
_CHANGE_BY_AGE = replace(_IMPROVEMENT_BY_AGE, group_process=Process(order=1, drift=True))
_SUMMED_AR1 = Process(order=1, differences=1)


def _improvement_model(
    *terms: Term, cohort_term: Term, response: Response = "log", cohort: Sharing = "common"
) -> Entry:
    return Entry(terms, cohort, cohort_term, response, ("period", "cohort"), "two-step", "C(age)")


def _default_model(by_age: AgeCovariate | None) -> Entry:
    """Plat's model with the groups tied together as in m8. `by_age` multiplies the level and the cohort effects.

    Without the trend by age, the cohort effects make up for the ages' misfit and then carry it into the future.
    """
    level, young = _period(1, GROUP, by_age), _period(3, COMMON, "young")
    return Entry(
        (_age(GROUP), level, _slope(COMMON), _SLOPE_TREND, young, _SMOOTH_AGE_TREND),
        cohort="group",
        cohort_term=Term(Effect("cohort", "cohort", process=Process(differences=1)), by_age=by_age),
        random=("period", "cohort"),
        dispersion="C(age)",
    )


_INDEPENDENT_COHORTS = Term(Effect("cohort", "cohort", process=INDEPENDENT))

CATALOGUE: dict[str, Entry] = {
    **{name: Entry(terms) for name, terms in _GROUP_MODELS.items()},
    "lee-carter": Entry(_GROUP_MODELS["m13"]),
    "renshaw-haberman-2003": Entry(_GROUP_MODELS["m12"]),
    "li-lee": Entry(_GROUP_MODELS["m15"]),
    "common-age-effect": Entry(_GROUP_MODELS["m2"]),
    "renshaw-haberman": Entry(_GROUP_MODELS["m13"], cohort="group"),
    "apc": Entry((_age(GROUP), _level(GROUP)), cohort="group"),
    "cbd": Entry(_CBD),
    "cbd-cohort": Entry(_CBD, cohort="group"),
    "cbd-quadratic": Entry((*_CBD, _period(3, GROUP, "quadratic")), cohort="group"),
    "plat-reduced": Entry(_PLAT_REDUCED, cohort="group"),
    "plat": Entry((*_PLAT_REDUCED, _period(3, GROUP, "young")), cohort="group"),
    "improvement": _improvement_model(
        Term(_CHANGE_BY_AGE),
        Term(Effect("period", "year", by_group=True, process=AR1)),
        cohort_term=_INDEPENDENT_COHORTS,
        response="improvement-I",
    ),
    "integrated-improvement": _improvement_model(
        Term(Effect("level", "age", by_group=True)),
        Term(_IMPROVEMENT_BY_AGE, by_year="elapsed", scale=-1.0),
        Term(
            Effect("period", "year", by_group=True, process=_SUMMED_AR1, cumulative=True),
            scale=-1.0,
            since_start=True,
        ),
        cohort_term=Term(
            Effect("cohort", "cohort", process=Process(differences=1), cumulative=True),
            scale=-1.0,
            since_start=True,
        ),
    ),
    "apci": _improvement_model(
        _age(GROUP),
        Term(replace(_IMPROVEMENT_BY_AGE, name="age_trend"), by_year="linear"),
        Term(Effect("period", "year", by_group=True, process=ARI)),
        cohort_term=Term(Effect("cohort", "cohort", process=ARI)),
    ),
    "exponential-decline": _improvement_model(
        Term(_CHANGE_BY_AGE),
        Term(Effect("period", "year", by_group=True, process=INDEPENDENT)),
        cohort_term=_INDEPENDENT_COHORTS,
        response="log-since-last",
        cohort="none",
    ),
    # Changes in the level, and cohort effects, die away at old ages. docs/validation.md gives the backtests.
    "default": _default_model("taper"),
    "default-0.1": _default_model(None),
}
