"""Write the fixtures of the current format version, from synthetic data: python tests/io/saved/make.py

Files of a version that has been released are never written again: the tests show that they still load.
"""

import json
from pathlib import Path

import projmort as pm
from projmort.io.storage.archive import VERSION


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
    (folder / "expected.json").write_text(json.dumps(expected, indent=1) + "\n")


if __name__ == "__main__":
    main()
