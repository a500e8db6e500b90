"""A model: a list of terms, a response and a dispersion."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal

from projmort._arrays import choice
from projmort._stored import Stored
from projmort.errors import ModelError
from projmort.models.formula import variables_of
from projmort.models.terms import Effect, Term

Response = Literal["log", "logit", "log-since-first", "log-since-last", "improvement-I", "improvement-II"]

_LEFT_SIDES = {
    "log": "log m",
    "logit": "logit q",
    "log-since-first": "log m - log(first crude rate)",
    "log-since-last": "log m - log(last year's crude rate)",
    "improvement-I": "2 (m[t-1] - m[t]) / (m[t-1] + m[t])",
    "improvement-II": "log m[t-1] - log m[t]",
}


@dataclass(frozen=True, repr=False)
class Model(Stored):
    """A structure built from terms. `projmort.model` gives the named ones.

    Parameters
    ----------
    terms
        The terms that add up to the predictor.
    name
        How outputs name the model.
    response
        What the terms add up to. "log": log m, with Poisson deaths. "logit": logit q, with binomial deaths.
        "log-since-first" and "log-since-last": log m less the crude log rate of the first or the previous
        year, with Poisson deaths. "improvement-I" and "improvement-II": an improvement statistic, normal.
    dynamics
        "joint": random effects of year and cohort have their process as prior. "two-step": they are
        independent in the fit, and the process is fitted to them afterwards.
    dispersion
        A patsy formula for log dispersion, or "poisson" to fix it at one. In data of both sexes each has
        coefficients of its own, unless the formula itself uses `sex`.
    dispersion_on
        The components that the dispersion is estimated from.

    Examples
    --------
    >>> import projmort as pm
    >>> terms = [pm.Term(pm.Effect("age", "age")), pm.Term(pm.Effect("period", "year", by_group=True))]
    >>> pm.Model(terms, name="mine").formula
    'log m = age[x] + period[t,i]'
    """

    terms: Sequence[Term]
    _: KW_ONLY
    name: str = "custom"
    response: Response = "log"
    dynamics: Literal["joint", "two-step"] = "joint"
    dispersion: str = "poisson"
    dispersion_on: Literal["deviance", "pearson"] = "deviance"

    def __post_init__(self) -> None:
        if not isinstance(self.terms, Sequence) or {type(term) for term in self.terms} != {Term}:
            raise ModelError("A Model takes a list of projmort.Term. For a named model use projmort.model.")
        object.__setattr__(self, "terms", tuple(self.terms))
        choice("response", self.response, _LEFT_SIDES)
        choice("dynamics", self.dynamics, ["joint", "two-step"])
        choice("dispersion_on", self.dispersion_on, ["deviance", "pearson"])
        names = [effect.name for effect in self.effects]
        names += [f"{effect.name}_group" for effect in self.effects if effect.by_group]
        if repeated := [name for name, uses in Counter(names).items() if uses > 1]:
            raise ModelError(f"Each effect needs a name of its own, but {repeated[0]!r} is used twice.")
        if not isinstance(self.dispersion, str):
            raise ModelError(f"dispersion must be a formula such as 'C(age)', not {self.dispersion!r}.")
        if self.dispersion != "poisson":
            variables_of(self.dispersion)
        elif self.family == "normal":
            raise ModelError(
                "A normal response has no Poisson dispersion: use '1', 'C(age)' or another formula."
            )

    @property
    def effects(self) -> tuple[Effect, ...]:
        return tuple(effect for term in self.terms for effect in term.effects)

    @property
    def family(self) -> Literal["poisson", "binomial", "normal"]:
        if self.response == "logit":
            return "binomial"
        return "normal" if self.response.startswith("improvement") else "poisson"

    @property
    def predicts_change(self) -> bool:
        """Whether the terms describe one year's change in the rates, and not their level."""
        return self.family == "normal" or self.response == "log-since-last"

    @property
    def formula(self) -> str:
        """The predictor, as text."""
        return f"{_LEFT_SIDES[self.response]} = {' '.join(map(str, self.terms)).removeprefix('+ ')}"

    def __repr__(self) -> str:
        random = [effect.name for effect in self.effects if effect.random]
        mixed = f"random {', '.join(random)} ({self.dynamics}); " if random else ""
        return f"<Model {self.name}: {self.formula}; {mixed}dispersion {self.dispersion}>"
