"""Between death rates and the scale of a model's predictor."""

import numpy as np

from projmort._arrays import Floats
from projmort.lifetable.improvement import to_log_change
from projmort.models.model import Response


def log_change(response: Response, predictor: Floats) -> Floats:
    """The year's change in log m that a predictor of change stands for."""
    if response == "improvement-I":
        # The statistic lies within (-2, 2); a normal draw need not.
        return to_log_change(np.clip(predictor, -1.998, 1.998), "I")
    return -predictor if response == "improvement-II" else predictor


def logit_to_log_rate(logit: Floats) -> Floats:
    """log m for m = -log(1 - q), so that a life table gives the fitted q back."""
    log_rate: Floats = np.log(np.log1p(np.exp(np.clip(logit, -200, 200))))
    return log_rate


def to_predictor_scale(response: str, rates: Floats) -> Floats:
    return np.log(np.expm1(rates) if response == "logit" else rates)
