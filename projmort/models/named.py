"""`projmort.model`: a catalogue entry with the user's options applied."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from difflib import get_close_matches
from typing import Literal, cast

import numpy as np

from projmort._advice import Argument
from projmort._arrays import choice
from projmort.data.mortality_data import MortalityData
from projmort.errors import DataWarning, ModelError, warn
from projmort.models.catalogue import CATALOGUE, Entry, Sharing
from projmort.models.model import Model, Response
from projmort.models.terms import Effect
from projmort.timeseries.process import INDEPENDENT, Process

Models = Iterable[Model | str | None] | Mapping[str, Model | str | None] | Model | str | None

_FEW_DEATHS = 3
# With fewer deaths than this, how improvement differs by age is lost in the noise.
_SMALL_TOTAL = 10_000
# The earlier default, which adapts to its data as the present one does.
_FIRST_DEFAULT = "default-0.1"
_KINDS = {"year": "period", "cohort": "cohort", "age": "age", None: None}


def model(
    name: str | None = None,
    *,
    cohort: Sharing | None = None,
    random: Iterable[str] | None = None,
    dynamics: Literal["joint", "two-step"] | None = None,
    dispersion: str | None = None,
    dispersion_on: Literal["deviance", "pearson"] = "deviance",
    age: Literal["common", "group"] | None = None,
    period: Literal["common", "group"] | None = None,
    period_process: Process | None = None,
    cohort_process: Process | None = None,
    zero_cohort_trend: bool = False,
    link: Literal["log", "logit"] | None = None,
    statistic: Literal["I", "II"] | None = None,
    level: Literal["estimated", "observed"] | None = None,
    shared_by_sexes: Iterable[str] = (),
) -> Model:
    """A named model. `None` means the model's own default, and no name means the default model.

    The result's repr gives its formula; docs/models.md gives every formula with its constraints.

    Parameters
    ----------
    name
        Such as "lee-carter". "default-0.1" is the default model of release 0.1.
    cohort
        Whether there is a cohort effect, and whether it is common to the groups.
    random
        Any of "period", "cohort" and "age" (which smooths it); [] for plain maximum likelihood.
    dynamics, dispersion, dispersion_on
        As in `Model`.
    age, period
        Whether these effects are common to the groups.
    period_process, cohort_process
        The time series of these effects. For "integrated-improvement", that of the yearly improvements.
        Random cohort effects beside a product, as in "renshaw-haberman", are independent unless this says otherwise.
    zero_cohort_trend
        Hunt and Villegas's restriction, which helps a fixed Renshaw-Haberman model converge. To project that
        model, make its periods and cohorts random instead.
    link
        "logit" makes deaths binomial on the initial exposure, E + D/2.
    statistic
        The response of "improvement".
    level
        "observed" starts "integrated-improvement" from the first year's crude rates.
    shared_by_sexes
        In data of both sexes every effect differs by sex, except those named here, such as ["cohort"], or
        ["period", "loading"] for Li and Lee's common factor.

    Returns
    -------
    Model
        To give to `projmort.fit`.

    Raises
    ------
    ModelError
        If the name is unknown, or an option does not suit the model.

    Examples
    --------
    >>> import projmort as pm
    >>> pm.model("apc", cohort="common").formula
    'log m = age[x,i] + period[t,i] + cohort[c]'
    """
    name = "default" if name is None else name
    entry = _entry(name)
    choice("cohort", cohort, [None, "none", "common", "group"])
    choice("age", age, [None, "common", "group"])
    choice("period", period, [None, "common", "group"])
    cohort = cohort or entry.cohort
    kinds = entry.random if random is None else [random] if isinstance(random, str) else list(random)
    for kind in kinds:
        choice("Each item of random", kind, ["period", "cohort", "age"])
    if cohort == "none" and (
        cohort_process or zero_cohort_trend or (random is not None and "cohort" in kinds)
    ):
        raise ModelError(
            f"{name} has no cohort effect here: add ",
            Argument("cohort", "common"),
            " or ",
            Argument("cohort", "group"),
            ".",
        )

    dynamics = entry.dynamics if dynamics is None else dynamics
    if "cohort" in kinds and dynamics == "joint" and any(term.loading for term in entry.terms):
        # A product can cancel any trend in the cohorts. An autoregression with rho near one lets such a trend in
        # for nothing, whereas independent effects pay for it in every cohort.
        cohort_process = cohort_process or INDEPENDENT

    def configured(effect: Effect) -> Effect:
        kind = _KINDS[effect.axis]
        if kind is None:
            return effect
        sharing = {"age": age, "period": period, "cohort": cohort}[kind]
        if effect.name == "level":
            # Groups that share their improvement at each age still start from their own rates.
            sharing = None
        process = {"age": None, "period": period_process, "cohort": cohort_process}[kind]
        if isinstance(process, Process) and effect.cumulative:
            process = replace(process, differences=process.differences + 1)
        return replace(
            effect,
            by_group=effect.by_group if sharing is None else sharing == "group",
            random=kind in kinds or (effect.random and bool(kinds)),
            process=process or effect.process,
            group_process=effect.group_process if kinds else None,
            zero_trend=zero_cohort_trend and kind == "cohort",
        )

    terms = [*entry.terms, *([] if cohort == "none" else [entry.cohort_term])]
    if level == "observed":
        terms = [term for term in terms if term.effect.name != "level"]
    shared = {shared_by_sexes} if isinstance(shared_by_sexes, str) else set(shared_by_sexes)
    for each in shared:
        choice(
            "Each item of shared_by_sexes", each, [effect.name for term in terms for effect in term.effects]
        )

    def sexed(effect: Effect) -> Effect:
        return replace(effect, by_sex=effect.name not in shared)

    return Model(
        [
            replace(term, effect=sexed(configured(term.effect)), loading=term.loading and sexed(term.loading))
            for term in terms
        ],
        name=name,
        response=_response(name, entry, link, statistic, level),
        dynamics=dynamics,
        dispersion=entry.dispersion if dispersion is None else dispersion,
        dispersion_on=dispersion_on,
    )


def default_for(data: MortalityData, name: str = "default") -> Model:
    """The default model, less what the data cannot carry. A model that the user names is never changed."""
    closed = np.isfinite(data.widths)
    deaths = np.where(data.observed, data.deaths, 0.0).sum(axis=1)[:, closed]
    small, thin = deaths.sum() < _SMALL_TOTAL, bool(np.any(deaths < _FEW_DEATHS))
    if small:
        warn(
            f"With fewer than {_SMALL_TOTAL:,} deaths the default model smooths over age and has one trend for all "
            "ages. A wider population, as the projection's reference, will steady that trend.",
            DataWarning,
        )
    elif thin:
        warn(
            f"Some ages have fewer than {_FEW_DEATHS} deaths in all, so the default model smooths over age.",
            DataWarning,
        )
    if data.banded:
        warn("Age bands do not follow birth cohorts, so the default model has no cohort effect.", DataWarning)
    adapted = model(
        "apc" if small else name,
        cohort="none" if data.banded else "common" if small else None,
        random=["period", *([] if data.banded else ["cohort"]), *(["age"] if small or thin else [])],
        dispersion="1" if small or thin else None,
    )
    changes = ["one trend"] * bool(small) + ["smoothed"] * bool(small or thin) + ["no cohorts"] * data.banded
    return replace(adapted, name=f"{name} (cut down: {', '.join(changes)})" if changes else name)


def as_model(specification: Model | str | None, data: MortalityData) -> Model:
    if isinstance(specification, Model):
        return specification
    if specification in (None, _FIRST_DEFAULT):
        return default_for(data, specification or "default")
    return model(specification)


def labelled_models(models: Models, data: MortalityData) -> dict[str, Model]:
    """Each model under its label: its key in a mapping, or else its name, numbered if that is taken."""
    if isinstance(models, Mapping):
        labelled = {str(label): as_model(each, data) for label, each in models.items()}
    else:
        labelled, names = {}, []
        several = isinstance(models, Iterable) and not isinstance(models, str)
        for specification in cast("Iterable[Model | str | None]", models if several else [models]):
            each = as_model(specification, data)
            # The default keeps one label, however each part of the data cuts it down.
            names.append(
                name := each.name if isinstance(specification, Model) else specification or "default"
            )
            labelled[f"{name} ({names.count(name)})" if names.count(name) > 1 else name] = each
    if not labelled:
        raise ModelError("models is empty.")
    return labelled


def _entry(name: str) -> Entry:
    if not isinstance(name, str):
        raise ModelError(f"A model is a name or a projmort.Model, not {name!r}.")
    if name not in CATALOGUE:
        near = get_close_matches(name.lower().replace("_", "-"), CATALOGUE, n=1)
        hint = f" Did you mean {near[0]!r}?" if near else ""
        raise ModelError(f"No model is called {name!r}.", hint, f" The names are {', '.join(CATALOGUE)}.")
    return CATALOGUE[name]


def _response(
    name: str, entry: Entry, link: str | None, statistic: str | None, level: str | None
) -> Response:
    choice("link", link, [None, "log", "logit"])
    choice("statistic", statistic, [None, "I", "II"])
    choice("level", level, [None, "estimated", "observed"])
    if link is not None and (entry.response != "log" or level == "observed"):
        raise ModelError(f"{name} is fitted to changes in the rates here, so it takes no link.")
    if statistic is not None and entry.response != "improvement-I":
        raise ModelError(f"Only the improvement model takes a statistic, not {name}.")
    if level is not None and not any(term.since_start for term in entry.terms):
        raise ModelError(f"Only the integrated-improvement model takes a level, not {name}.")
    if level == "observed":
        return "log-since-first"
    if link == "logit":
        return "logit"
    return "improvement-II" if statistic == "II" else entry.response
