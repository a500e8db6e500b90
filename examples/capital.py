"""
Capital for longevity risk
==========================

Find what one more year of deaths may do to a scheme's best estimate under two models. Set that beside the standard
formula, and see how much of the risk a swap on the national population removes. The data and the scheme are synthetic.
"""

import projmort as pm

INTEREST, GROUPS = 0.03, ["2", "5", "9"]

data = pm.datasets.synthetic_deciles("both").select(ages=range(45, 90), groups=GROUPS)
members = pm.datasets.synthetic_members(6_000).query("group in @GROUPS")
projections = {
    name: pm.simulate(pm.fit(data, name), paths=2_000, seed=1) for name in ("default", "lee-carter")
}

# %%
# One year ahead
# --------------
# Each scenario draws next year's deaths, estimates the model again, and values the pensions on the new projection.

risks = {
    name: pm.capital.one_year(projection, members, interest=INTEREST, scenarios=2_000)
    for name, projection in projections.items()
}
for name, risk in risks.items():
    print(
        f"{name}: capital {risk.capital():.2%} (Monte Carlo error {risk.capital_error():.2%}), "
        f"as much as a cut in q of {risk.equivalent_cut():.1%}"
    )
pm.plot.one_year_change(risks)

# %%
# Where the risk lies
# -------------------
# Each row's capital is what it would need alone. The ages move together, so little is saved by holding them all.

projection, risk = projections["default"], risks["default"]
print(risk.totals("age").round({"best_estimate": 0, "capital": 4, "error": 4, "contribution": 4}))
print(f"\nDiversification between ages: {risk.diversification('age'):.1%}")
pm.plot.capital_by(risks, "age")

# %%
# Other measures
# --------------
# The whole run-off holds more risk than its first year. The standard formula cuts every q by 20%.

run_off = projection.portfolio(members, interest=INTEREST).quantiles([0.995]).item() / risk.best_estimate - 1
stress = pm.capital.standard_formula(projection, members, interest=INTEREST)
margin = stress.risk_margin(rate=0.04, taper=0.9, floor=0.25) / stress.best_estimate
print(f"One year {risk.capital():.1%}, run-off {run_off:.1%}, standard formula {stress.capital():.1%}")
print(f"The risk margin on the standard formula is {margin:.1%} of the best estimate.")

# %%
# A hedge on the nation
# ---------------------
# The swap removes most of the trend, and none of the luck of which members die.

swap = pm.capital.hedge(projection, members, interest=INTEREST)
print(f"{swap.ratio:.2f} times the pensions removes {swap.effectiveness():.0%} of the variance.")
print((swap.variance_split() ** 0.5 / swap.liability.mean()).round(4))
pm.plot.hedged_value(swap)
