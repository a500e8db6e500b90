"""
Setting a longevity basis
=========================

From data to a smooth best estimate, set beside the professions' standard methods. It runs on synthetic data, and
writes basis.xlsx and scale.xml to the current folder.
"""

# %%
# A best estimate
# ---------------
# The projection's central path is graduated, and its improvements converge to a long-term rate of 1.5% a year.

import projmort as pm

deciles = pm.datasets.synthetic_deciles().select(ages=range(55, 90))
data = deciles.select(groups=[2, 5, 9])
projection = pm.simulate(pm.fit(data), horizon=30, paths=1_000, seed=1)
basis = pm.bases.best_estimate(projection, long_term_rate=0.015)
print(basis)
print(basis.base_table().loc[[65, 75, 85, 95]].T.round(5))
pm.plot.basis_improvements(basis, group=5)

# %%
# The standard methods
# --------------------
# A CMI-style basis of the whole population; its history as a scale, carried forward MP-style on each decile's table;
# and the deciles as deviations from the whole, as in the Dutch standard.

national = pm.bases.cmi_style(deciles.total(), long_term_rate=0.015)
pm.export.xtbml(national, "scale.xml", value="improvement", years=range(2010, 2020))
scale = pm.bases.mp_style(pm.read_improvement_scale("scale.xml"), last_year=2019, long_term_rate=0.01)
tables = {group: basis.life_table(year=2019, group=group) for group in data.groups}
bases = {
    "Best estimate": basis,
    "CMI-style": pm.bases.cmi_style(data, long_term_rate=0.015),
    "MP-style": pm.bases.from_scale(tables, scale),
    "Li-Lee": pm.bases.li_lee(data, deciles).basis(),
}

# %%
# Where each stands
# -----------------
# A basis is a judgement. The projection says how far the data would let the future stray from it.

table = pm.bases.compare(bases, projection, interest=0.03)
print(table.xs("5", level="group").round(2).to_string())
pm.plot.basis_comparison(table, measure="annuity_percentile")

# %%
# What each decile is worth
# -------------------------
# The initial addition, in per cent, at which the national improvements give the decile's median annuity.

print((100 * pm.bases.implied(national, projection, "initial_addition", interest=0.03, rebase=True)).round(2))

# %%
# The change since last time
# --------------------------

last_time = pm.bases.cmi_style(data.select(years=range(2001, 2017)), long_term_rate=0.015)
print(pm.bases.analysis_of_change(last_time, basis).round(3))
pm.export.excel(basis, "basis.xlsx")
