import numpy as np
import pandas as pd

import projmort as pm


def test_the_run_gives_each_gap_and_reports_them(projmort, tmp_path):
    ended = projmort(
        "run --demo --sex both --ages 60-89 --years 2012-2019 --groups 2,9 --model m8 --horizon 3 --paths 100 "
        "--seed 1 --out out"
    )
    assert ended.status == 0, ended.err
    lives = pm.load(tmp_path / "out/projection.projmort").life_expectancy(ages=[65])
    gaps = pd.read_csv(tmp_path / "out/gaps.csv")
    expected = pd.concat([lives.gap(9, 2).quantiles(), lives.gap("female", "male").quantiles()])
    assert gaps.group.tolist() == expected.index.get_level_values("group").tolist()
    np.testing.assert_allclose(gaps["q0.5"], expected[0.5])
    assert pd.read_csv(tmp_path / "out/life_expectancy.csv").sex.unique().tolist() == ["female", "male"]
    page = (tmp_path / "out/report.html").read_text()
    assert "women minus men" in page and "Fans by group, females" in page
