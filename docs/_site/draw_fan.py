"""Draws docs/fan.png, the picture in the README."""

from pathlib import Path

import projmort as pm

data = pm.datasets.synthetic_deciles("both").select(ages=range(40, 90))
men = pm.simulate(pm.fit(data), seed=1).select(sex="male")
chart = pm.plot.fan(men.life_expectancy(ages=[65]), history=men)
chart.figure.savefig(Path(__file__).parents[1] / "fan.png", dpi=110)
