"""Set a longevity basis: fit, project, converge to a long-term rate, and see where the result stands.

Runs on synthetic data, and writes basis.xlsx, basis.xml and life_expectancy.png to the current folder.
"""

import pandas as pd

import projmort as pm

data = pm.datasets.synthetic_deciles().select(ages=range(60, 90))
projection = pm.simulate(pm.fit(data), horizon=30, paths=1_000, seed=1)
print(projection)

basis = projection.basis(long_term_rate=0.015)
print(basis)
print("\nBase table: q at some ages")
print(basis.base_table().loc[[65, 75, 85, 95]].T.round(5))
print("\nImprovements in decile 5, % a year")
rates = basis.to_frame(groups=["5"], ages=[65, 85, 100], years=[2020, 2030, 2040])
print((100 * rates.pivot(index="age", columns="year", values="improvement")).round(2))

# The basis is a judgement. The projection says how far the data would let the future stray from it.
where = {"ages": [65], "years": [2020], "basis": "cohort"}
simulated = projection.life_expectancy(**where).quantiles([0.005, 0.5, 0.995])
chosen = basis.life_expectancy(**where).mean().rename("basis")
print("\nCohort life expectancy at 65 in 2020: the basis, and quantiles of the projection")
print(pd.concat([chosen, simulated], axis=1).droplevel(["year", "age"]).round(2))

pm.export.excel(basis, "basis.xlsx")
pm.export.xtbml(basis, "basis.xml", group="5")
ax = pm.plot.fan(projection.life_expectancy(ages=[65]), history=projection)
ax.figure.savefig("life_expectancy.png", dpi=150)
