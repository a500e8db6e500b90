"""A scheme's own mortality, from its members' records: exposure, actual over expected, and a Poisson GLM."""

from projmort.experience.expected import blend
from projmort.experience.glm import ExperienceModel
from projmort.experience.studies import Study, study

__all__ = ["ExperienceModel", "Study", "blend", "study"]
