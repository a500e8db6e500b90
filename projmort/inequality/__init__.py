"""The official measures of inequality in mortality, on observed deaths and on projections."""

from projmort.inequality import projected
from projmort.inequality.attributable import attributable_deaths
from projmort.inequality.decomposition import decompose
from projmort.inequality.expectancy import life_expectancy
from projmort.inequality.indices import change, relative_index, slope_index
from projmort.inequality.lifespan import life_disparity, modal_age
from projmort.inequality.scenarios import scenario
from projmort.inequality.standardised import standardised_rate, years_of_life_lost
from projmort.io.reading.deaths import read_causes

__all__ = [
    "attributable_deaths",
    "change",
    "decompose",
    "life_disparity",
    "life_expectancy",
    "modal_age",
    "projected",
    "read_causes",
    "relative_index",
    "scenario",
    "slope_index",
    "standardised_rate",
    "years_of_life_lost",
]
