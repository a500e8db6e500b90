"""
A deprivation study
===================

From the official figures to a policy scenario, on synthetic deciles. It writes four charts and slope_index.csv to the
current folder.
"""

# %%
# The official figures
# --------------------
# Here decile 1 is the most deprived. Some sources number them the other way: check yours.
import projmort as pm
from projmort import inequality

data = pm.datasets.synthetic_deciles("both")
men = data.select(sex="male")
order, limits = list(men.groups), ["estimate", "lower", "upper"]
most, least = order[0], order[-1]
then, now = range(2001, 2004), range(2017, 2020)

expectancy = inequality.life_expectancy(data, years=now)
premature = inequality.standardised_rate(data, ages=range(75), years=now)
ends = [f"{sex}: {group}" for sex in ("female", "male") for group in (most, least)]
print("Life expectancy at birth", expectancy.loc[ends, limits].round(1), sep="\n")
print("Deaths under 75, per 100,000", premature.loc[ends, limits].round(), sep="\n")

# %%
# The gradient, and its change
# ----------------------------
# The slope index is the gap between the least and the most deprived person, on a line through all the deciles.
index = inequality.slope_index(expectancy, order=order)
earlier = inequality.slope_index(inequality.life_expectancy(data, years=then), order=order)
print(inequality.change(index, earlier)[["earlier", "later", *limits]].round(2))
pm.plot.gradient(expectancy, order=order).figure.savefig("gradient.png", dpi=150)

# %%
# The ages behind the gap, and the deaths that it costs
# -----------------------------------------------------
# The deaths are those under 75 that would not have occurred at the least deprived decile's rates.
parts = inequality.decompose(data, least, most, years=now)
pm.plot.decomposition(parts)[0].figure.savefig("decomposition.png", dpi=150)
excess = inequality.attributable_deaths(data, reference=least, ages=range(75), years=now, total=True)
print(excess[[*limits, "fraction"]].round(2))

# %%
# Into the future
# ---------------
# This is men's slope index of life expectancy at 65, with the chance that it is wider than in 2020.
projection = pm.simulate(pm.fit(men.select(ages=range(60, 90))), horizon=30, paths=1_000, seed=1)
e65 = projection.life_expectancy(ages=[65])
slope = e65.slope_index(order=order, shares=men)
table = slope.quantiles().assign(wider_than_in_2020=slope.widening())
print(table.droplevel(["group", "age"]).loc[[2020, 2030, 2040, 2049]].round(2))
pm.export.csv(slope, "slope_index.csv")

observed = inequality.life_expectancy(men, ages=[65], rolling=1)
pm.plot.observed_trend(observed, e65, groups=[most, least]).figure.savefig("gap.png", dpi=150)
chart = pm.plot.observed_trend(inequality.slope_index(observed, order=order), slope)
chart.figure.savefig("slope_index.png", dpi=150)

# %%
# If the gap in rates halved by 2040
# ----------------------------------
halved = inequality.scenario(projection, reference=least, by=2040, closed=0.5)
shown = [most, "5", "9"]
print("Years of life gained at 65")
print(halved.years_gained(ages=[65], years=[2040]).select(groups=shown).quantiles().round(2))
print("Rise in the cost of a pension from 65, in per cent")
cost = halved.annuity_cost(ages=[65], years=[2020], interest=0.03, relative=True)
print((100 * cost.select(groups=shown).quantiles()).round(1))
