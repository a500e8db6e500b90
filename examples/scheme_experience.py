"""
A scheme's own mortality
========================

From a record of each life to actual over expected deaths, a model and members' multipliers. The scheme is synthetic:
its men die at 85% of their decile's rates and its women at 95%, times (amount / 6000) ** -0.15.
"""

# %%
# Exposure
# --------
# ``study`` takes a frame, or the path of a CSV, Excel or Parquet file.

import pandas as pd

import projmort as pm

study = pm.experience.study(pm.datasets.synthetic_records(), start="2012-01-01", end="2019-12-31")
print(study)
print(study.to_frame(by="sex"))

# %%
# Actual over expected
# --------------------
# Each life is compared with the population of the same sex and deprivation decile.

data = pm.datasets.synthetic_deciles("both").select(ages=range(50, 90))
basis = pm.simulate(pm.fit(data), paths=100, seed=1).basis()
for weights in (None, "amount"):
    print(study.actual_to_expected(basis, by="sex", weights=weights).round(3).to_string())
pm.plot.experience_panels(study, basis)

# %%
# A model
# -------
# Mortality falls with the amount, and the formula that says so has much the lowest AIC.

models = {formula: study.fit(basis, formula) for formula in ("1", "C(sex)", "C(sex) + log(amount)")}
print({formula: round(model.aic, 1) for formula, model in models.items()})
model = models["C(sex) + log(amount)"]
print(model.summary())

# %%
# Multipliers
# -----------
# ``model.multipliers(members)`` fills the ``multiplier`` column of a portfolio on the same basis.

lives = pd.DataFrame({"sex": ["female", "male", "male"], "amount": [3000, 6000, 30_000]})
truth = [0.95, 0.85, 0.85] * (lives["amount"] / 6000) ** -0.15
print(lives.join(model.intervals(lives)).assign(truth=truth).round(3))
