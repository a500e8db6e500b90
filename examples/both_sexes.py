"""
Men and women together
======================

One projection for both sexes, on synthetic deciles: the gap between them, and a scheme that has both. It writes
sex_gap.png to the current folder.
"""

# %%
# One fit, and one future on each path
# ------------------------------------
import pandas as pd

import projmort as pm

data = pm.datasets.synthetic_deciles("both").select(ages=range(60, 90), groups=["2", "5", "9"])
fit = pm.fit(data)
projection = pm.simulate(fit, horizon=30, paths=1_000, seed=1)
print(pd.Series(fit.variances).filter(like="period").pow(0.5).round(4))

# %%
# The gap between the sexes
# -------------------------
e65 = projection.life_expectancy(ages=[65])
gap = e65.gap("female", "male")
print(gap.quantiles().xs(2049, level="year").round(2))
pm.plot.fan(gap, history=projection).figure.savefig("sex_gap.png", dpi=150)

# %%
# A mixed scheme
# --------------
# Men and women mostly live longer in the same futures, so their risks add up and hardly diversify.
members = pd.DataFrame({"sex": ["male", "female"], "group": "5", "age": 65, "amount": 10_000})
for name, some in {"both": members, "men": members[:1], "women": members[1:]}.items():
    spread = projection.portfolio(some, interest=0.03).paths().std()
    print(f"Standard deviation of the value, {name}: {spread:,.0f}")
