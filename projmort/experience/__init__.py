"""A scheme's own mortality, from its members' records: exposure, actual over expected, and a Poisson GLM."""

from projmort.experience.expected import blend
from projmort.experience.model import ExperienceModel
from projmort.experience.records import study
from projmort.experience.studies import Study

__all__ = ["ExperienceModel", "Study", "blend", "study"]
