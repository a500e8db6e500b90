"""
A first projection
==================

Fit the default model to ten deprivation deciles of both sexes, and project life expectancy and annuities.
"""

# %%
# The data
# --------
# These deciles are synthetic. For your own, use ``pm.read("deciles.csv", sex="both")``.
import projmort as pm

data = pm.datasets.synthetic_deciles("both").select(ages=range(60, 90))
most, least = "1 most deprived", "10 least deprived"
print(data)

# %%
# The fit
# -------
# Stripes in the residuals would show an effect of age, year or cohort that the model has missed.
fit = pm.fit(data)
pm.plot.fitted_rates(fit, age=75, groups=[f"male: {most}", f"male: {least}"])
pm.plot.residual_map(fit, pooled=True)

# %%
# Life expectancy
# ---------------
# Each path is one future for every decile and both sexes.
projection = pm.simulate(fit, horizon=30, paths=1_000, seed=1)
e65 = projection.life_expectancy(ages=[65])
print(e65.select(groups=[most, least]).quantiles().xs(2049, level="year").round(1))
pm.plot.fan(e65.select(sex="male"), history=projection.select(sex="male"))

# %%
# Gaps
# ----
# The deciles move together, so the gap between them is surer than their separate fans suggest.
gap = e65.gap(least, most)
print(gap.quantiles().xs(2049, level="year").round(1))
pm.plot.fan(gap, history=projection)

# %%
# Annuities
# ---------
# The value in 2020 of 1 a year, paid monthly from age 65, at 3% interest.
annuity = projection.annuity(ages=[65], years=[2020], interest=0.03, frequency=12)
print(annuity.select(groups=[most, least]).quantiles([0.005, 0.5, 0.995]).round(2))

# sphinx_gallery_thumbnail_number = 3
