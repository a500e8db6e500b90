import pandas as pd
from typer.testing import CliRunner

import projmort as pm
from projmort.cli import app


def test_spans_annuities_and_a_nowcast(tmp_path):
    nation = tmp_path / "nation.csv"
    pm.datasets.synthetic_deciles().total().select(ages=range(70, 90)).to_frame().to_csv(nation, index=False)
    flags = (
        "--demo --groups 2,9 --ages 70-89 --fit-ages 70-84 --spans 70-84,85-89 --interest 0.03 --models m1"
    )
    flags += " --origins 2016 --horizon 2 --paths 100 --nowcast --lag 2"
    result = CliRunner().invoke(
        app, ["backtest", *flags.split(), "--reference", str(nation), "--out", str(tmp_path / "out")]
    )
    assert result.exit_code == 0, result.output
    words = " ".join(result.output.split())
    assert "from age 70 to 85" in words and "from age 85 to 90" in words
    table = pd.read_csv(tmp_path / "out" / "backtest.csv", comment="#")
    assert table.groupby("span").annuity_crps.count().to_dict() == {"70-84": 4, "85-89": 4}
