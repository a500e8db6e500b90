"""Standard populations, and the weight that one gives to any band of ages."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from projmort._advice import Argument
from projmort._arrays import Floats, choice, number
from projmort.data import labels
from projmort.errors import SettingError
from projmort.inequality.chiang import ALL_AGES

StandardPopulation = str | Mapping[int, float] | Mapping[str, float] | pd.Series

# The European Standard Populations, in hundreds, in five-year bands to 90+ and to 85+.
_EUROPEAN = {
    "esp2013": [50, 55, 55, 55, 60, 60, 65, 70, 70, 70, 70, 65, 60, 55, 50, 40, 25, 15, 10],
    "esp1976": [80, 70, 70, 70, 70, 70, 70, 70, 70, 70, 70, 60, 50, 40, 30, 20, 10, 10],
}


@dataclass(frozen=True)
class Standard:
    """`end` is where the last band ends: infinite if it is open, and None if that was not said."""

    name: str
    starts: Floats
    sizes: Floats
    end: float | None

    @classmethod
    def of(cls, given: StandardPopulation) -> Standard:
        if isinstance(given, str):
            choice("standard", given, _EUROPEAN)
            sizes = np.array(_EUROPEAN[given], np.float64)
            return cls(given, np.arange(0, 5 * len(sizes), 5, dtype=np.float64), sizes, np.inf)
        if not isinstance(given, Mapping | pd.Series) or not len(given):
            raise SettingError(
                "standard must be 'esp2013', 'esp1976' or a mapping from each band's first age to its population, "
                "such as {0: 5000, 5: 5500}. A list would not say which ages each number is for."
            )
        bands = []
        for age, size in given.items():
            if (band := labels.age_of(text := labels.text_of(age))) is None:
                raise SettingError(f"The standard has the age {age!r}. {labels.AGE_HINT}")
            end = None if text.isdigit() else band[0] + band[1]
            bands.append((band[0], end, number(f"The standard population at age {age}", size, above=0)))
        starts, ends, weights = zip(*sorted(bands, key=lambda band: band[0]), strict=True)
        for start, end, after in zip(starts, ends, starts[1:], strict=False):
            if start == after or end not in (None, after):
                raise SettingError(
                    f"The standard's bands at ages {start} and {after} overlap or do not meet."
                )
        return cls("custom", np.array(starts, np.float64), np.array(weights), ends[-1])

    def weights(self, edges: Floats) -> Floats:
        """Of the bands between `edges`, summing to one. Part of a closed band has its share of the weight."""
        first, last = self.starts[0], self.starts[-1]
        end = max(edges[-1], last + 1) if self.end is None else self.end
        if edges[0] < first or edges[-1] > end:
            covered = f"{first:g}" + ("+" if self.end is None or np.isinf(end) else f"-{end - 1:g}")
            raise SettingError(
                f"The standard population covers only ages {covered}. Choose among those with ",
                Argument("ages"),
                ".",
            )
        if np.isinf(end) and edges[0] < last < edges[-1] < ALL_AGES:
            raise SettingError(
                f"The ages end at {edges[-1] - 1:g}, inside the standard's open band {last:g}+. End them at "
                f"{last - 1:g} with ",
                Argument("ages"),
                ", or, if the last age is open, read the data with ",
                Argument("open_top", True),
                ".",
            )
        if len(edges) == 2:
            return np.ones(1)
        # An open band's weight all stands at its first age, so that any band which starts there takes it.
        bounds = np.append(self.starts, last + 1 if np.isinf(end) else end)
        sizes = np.diff(np.interp(edges, bounds, np.r_[0.0, np.cumsum(self.sizes)]))
        return sizes / float(sizes.sum())
