"""Phrases that every job uses, so that the chapters and the commands speak alike."""

from collections.abc import Mapping

from projmort._arrays import spans
from projmort.data import labels, strata
from projmort.data.mortality_data import MortalityData

SYNTHETIC = "SYNTHETIC data: these figures describe no real people."
_PEOPLE = {"male": "men", "female": "women", "both": "men and women", "total": "the sexes combined"}


def people(sex: str | None) -> str:
    """Whom figures of this sex are about, or nothing if that is not known."""
    return _PEOPLE.get(sex or "", "")


def data_in_words(data: MortalityData) -> str:
    """One sentence: the groups, sexes, ages and years."""
    groups = len(set(strata.groups_of(data.groups, data.sex)))
    parts = (
        f"{groups:,} group{'s' * (groups > 1)}",
        people(data.sex),
        f"ages {labels.age_range(data.ages, data.widths)}",
        f"years {spans(data.years)}",
    )
    return f"{', '.join(filter(None, parts))}."


def alert_for(settings: Mapping[str, object]) -> str:
    """Why figures made with these settings are not to be trusted, if there is a reason."""
    return "The fit did NOT converge." if settings.get("converged") is False else ""
