"""Compare deprivation groups: the gap between the ends, the slope index, and the chance that they widen.

Runs on synthetic data, and writes gap.png, slope_index.png and slope_index.csv to the current folder.
"""

import pandas as pd

import projmort as pm

data = pm.datasets.synthetic_deciles().select(ages=range(60, 90))
projection = pm.simulate(pm.fit(data), horizon=30, paths=2_000, seed=1)
print(projection)

# Here decile 1 is the most deprived. Some sources number them the other way: check yours.
order = list(data.groups)
e65 = projection.life_expectancy(ages=[65])
gap = e65.gap(order[-1], order[0])
slope = e65.slope_index(order=order, shares=data)

for outcome in (gap, slope):
    table = pd.concat([outcome.quantiles(), outcome.widening().rename("wider than in 2020")], axis=1)
    print(f"\n{outcome.name} at 65, {outcome.groups[0]}")
    print(table.droplevel(["group", "age"]).loc[[2020, 2030, 2040, 2049]].round(2))

pm.export.csv(slope, "slope_index.csv")
pm.plot.fan(gap, history=projection).figure.savefig("gap.png", dpi=150)
pm.plot.fan(slope).figure.savefig("slope_index.png", dpi=150)
