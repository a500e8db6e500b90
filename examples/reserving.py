"""
Rates for a cash-flow model
===========================

Value a portfolio, then reproduce its 99.5% value in heavylight, a cash-flow library, from an exported table.

It needs ``pip install heavylight``, runs on synthetic data, and writes mortality.csv to the current folder.
"""

# %%
# The value in projmort
# ---------------------
import heavylight
import numpy as np
import pandas as pd

import projmort as pm

INTEREST, YEAR = 0.03, 2020

data = pm.datasets.synthetic_deciles().select(ages=range(60, 90))
projection = pm.simulate(pm.fit(data), horizon=30, paths=2_000, seed=1)
random = np.random.default_rng(1)
members = pd.DataFrame(
    {
        "group": random.choice(data.groups, 5_000),
        "age": random.integers(60, 95, 5_000),
        "amount": random.lognormal(8.5, 0.7, 5_000).round(),
    }
)

value = projection.portfolio(members, interest=INTEREST, year=YEAR)
levels = [0.5, 0.995]
print(value)
print(pd.concat([value.quantiles(levels), value.quantile_errors(levels)], axis=1).round().astype(int))
pm.plot.portfolio_value(value)

# %%
# The table
# ---------
# One simulated future stands for the 99.5% value. Its table must last until the youngest member is 120.
path = value.path_at(0.995)
span = 121 - int(members["age"].min())
pm.export.csv(projection.basis(path=path), "mortality.csv", years=range(YEAR, YEAR + span))


# %%
# The same value in heavylight
# ----------------------------
# From here on the reserving model sees only the file.
class Annuities(heavylight.Model):
    def q(self, t):
        return self.table[self.group, np.minimum(self.age + t, 120), np.full_like(self.age, YEAR + t)]

    def alive(self, t):
        return np.ones(len(self.age)) if t == 0 else self.alive(t - 1) * (1 - self.q(t - 1))

    def present_value(self, t):
        return self.amount * self.alive(t) / (1 + INTEREST) ** t


rows = pd.read_csv("mortality.csv", dtype={"group": str})[["group", "age", "year", "q"]]
model = Annuities(
    proj_len=span,
    table=heavylight.Table(rows.set_axis(["group|str", "age|int", "year|int", "q|float"], axis=1)),
    group=members["group"].to_numpy(str),
    age=members["age"].to_numpy(),
    amount=members["amount"].to_numpy(),
)
reserves = model.present_value.sum()

first = members.iloc[0]
annuity = projection.annuity(ages=[first["age"]], years=[YEAR], interest=INTEREST)
ours = annuity.paths()[path, data.groups.index(first["group"]), 0, 0]
print(f"\nOn path {path}{'projmort':>24}{'heavylight':>18}")
print(f"First member's annuity {ours:>13.8f}{reserves[0] / first['amount']:>18.8f}")
print(f"Portfolio {value.paths()[path]:>26,.2f}{reserves.sum():>18,.2f}")
np.testing.assert_allclose(
    [reserves[0] / first["amount"], reserves.sum()], [ours, value.paths()[path]], rtol=1e-10
)
