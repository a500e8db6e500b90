"""Write the fixtures of the current format version, from synthetic data: python tests/io/saved/make.py

Files of a version that has been released are never written again: the tests show that they still load.
"""

import json
from pathlib import Path

import projmort as pm
from projmort.io.storage.archive import VERSION


def sources(deciles):
    """One of each kind that gives rates."""
    both = pm.datasets.synthetic_deciles("both").select(ages=deciles.ages)
    earlier = both.select(groups=["2", "9"], years=range(2005, 2017))
    options = {"horizon": 15, "paths": 50, "seed": 1}
    later = {"nowcast": True, "shock_years": [2014, 2018], "shock_half_life": 2}
    joint = pm.simulate(pm.fit(earlier), reference=both.total(), **options, **later)
    men = earlier.select(sex="male")
    nation = pm.datasets.synthetic_deciles().total()
    return {
        "both-sexes": joint,
        "selected": joint.select(sex="female"),
        "average": pm.simulate([pm.fit(men), pm.fit(men, "lee-carter")], weights=[0.7, 0.3], **options),
        "best-estimate": pm.bases.best_estimate(joint, long_term_rate=0.015).adjusted(multiplier=0.9),
        "cmi-style": pm.bases.cmi_style(nation, long_term_rate=0.015),
        "li-lee": pm.bases.li_lee(
            both.select(sex="male", groups=["2"]),
            nation.select(ages=deciles.ages),
            largest_autoregression=0.98,
        ).basis(),
        "brass": pm.laws.brass(men).project(**options),
    }


def main():
    folder = Path(__file__).parent / f"version-{VERSION}"
    folder.mkdir(exist_ok=True)
    deciles = pm.datasets.synthetic_deciles().select(ages=range(78, 90))
    fit = pm.fit(deciles.select(groups=deciles.groups[::9], years=range(2008, 2020)))
    projection = pm.simulate(fit, horizon=10, paths=200, seed=1, reference=deciles.total())
    bootstrap = pm.bootstrap(pm.fit(fit.data, "lee-carter"), refits=4, seed=1)
    for name, result in {"fit": fit, "projection": projection, "bootstrap": bootstrap}.items():
        pm.save(result, folder / f"{name}.projmort")
    expected = {
        "loglik": fit.loglik,
        "dof": fit.dof,
        "life_expectancy": projection.life_expectancy(ages=[80], years=[2029])
        .quantiles()
        .to_numpy()
        .tolist(),
        "parameters": bootstrap.parameters().to_numpy().tolist(),
    }
    expected["sources"] = {}
    for name, source in sources(deciles).items():
        pm.save(source, folder / f"{name}.projmort")
        lives = source.life_expectancy(ages=[80], years=[2029], basis="cohort")
        expected["sources"][name] = lives.paths()[:2].ravel().tolist()
    (folder / "expected.json").write_text(json.dumps(expected, indent=1) + "\n")


if __name__ == "__main__":
    main()
