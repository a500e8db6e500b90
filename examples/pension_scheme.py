"""
A scheme's experience and value
===============================

Measure a pension scheme's mortality against a projection, give each member a multiplier, and value the pensions with
their three risks. The scheme is synthetic: its men die at 85% of their decile's rates and its women at 95%, times
``(amount / 6000) ** -0.15``.
"""

import projmort as pm

INTEREST, DATE, LIVES = 0.03, "2020-01-01", 3_000

# %%
# Project the population
# ----------------------
# Both sexes are on the same paths, so a member and a spouse share one future. The ages reach down to the youngest
# spouse.

data = pm.datasets.synthetic_deciles("both").select(ages=range(45, 90))
projection = pm.simulate(pm.fit(data), paths=500, seed=1)

# %%
# Measure the scheme against it
# -----------------------------
# Each life is compared with the population of its own sex and decile. ``study`` also takes the path of a file.

study = pm.experience.study(pm.datasets.synthetic_records(LIVES), start="2012-01-01", end="2019-12-31")
basis = projection.basis()
print(study.actual_to_expected(basis, by=["sex"]).round(2))
pm.plot.experience_panels(study, basis)

# %%
# Model the difference
# --------------------
# A Poisson GLM gives each member a multiplier, shrunk towards the basis where deaths are few.

model = study.fit(basis, "C(sex) + log(amount)")
print(model.summary())
level = model.overall(weights="amount")
print(
    f"\nBy amounts the multiplier is {level['multiplier']:.2f}, with a standard error of {level['standard_error']:.1%}."
)

# %%
# Value the members
# -----------------
# They have dates of birth, monthly pensions, guarantees and spouses, and some are deferred.

members = pm.datasets.synthetic_members(LIVES)
unadjusted = projection.portfolio(members, interest=INTEREST, date=DATE)

members["multiplier"] = model.multipliers(members)
value = projection.portfolio(
    members,
    interest=INTEREST,
    date=DATE,
    by="status",
    level_error=level["standard_error"],
    lifetimes="simulated",
)
print(f"\nThe value is {value.mean():,.0f}, with a duration of {value.duration():.1f} years.")
print(f"The scheme's own mortality adds {value.mean() / unadjusted.mean() - 1:.1%}.")
print(value.totals().round().astype(int).to_string())

# %%
# Where the risk lies
# -------------------
# More members would reduce the luck, and more years of records the error in the level. Neither touches the trend.

print(value.variance_split()[["std", "share"]].round(2))
print(value.concentration([10, 100]).round(3))

pm.plot.portfolio_value(value, level=0.95)
pm.plot.cash_flows(value)

# sphinx_gallery_thumbnail_number = 3
