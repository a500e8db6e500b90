import pandas as pd
import pytest

import projmort as pm

LINE = "capital members.csv --projection rates.projmort --interest 0.03 --out out"


@pytest.fixture
def inputs(deciles, tmp_path):
    projection = pm.simulate(pm.fit(deciles.select(ages=range(65, 90)), "cbd"), paths=2000, seed=1)
    members = pd.DataFrame({"group": [*deciles.groups] * 10, "age": range(65, 85), "amount": 1234.5})
    members.to_csv(tmp_path / "members.csv", index=False)
    pm.save(projection, tmp_path / "rates.projmort")
    return projection, members


def test_models_stand_side_by_side_with_the_librarys_figures(projmort, inputs, tmp_path):
    ended = projmort(LINE + " --scenarios 2000 --checks 1 --models lee-carter --hedge swap")
    assert ended.status == 0, ended.err
    book = pd.read_excel(tmp_path / "out" / "capital.xlsx", sheet_name=None, engine="openpyxl")
    models = book["Models"].set_index("model")
    assert models.index.tolist() == ["cbd", "lee-carter"]
    risk = pm.capital.one_year(*inputs, interest=0.03, scenarios=2000, checks=0)
    assert models.loc["cbd", "capital"] == pytest.approx(risk.capital())
    assert (models["capital"] < models["run_off_capital"]).all()
    swap = pm.capital.hedge(*inputs, interest=0.03)
    assert book["Hedge"]["effectiveness_by_variance"].item() == pytest.approx(swap.effectiveness())
    assert f"{risk.capital():.1%}" in ended.out
    assert "The models side by side" in (tmp_path / "out" / "report.html").read_text()


def test_too_few_scenarios_are_said_on_the_terminal_and_in_the_report(projmort, inputs, tmp_path):
    ended = projmort(LINE + " --scenarios 100 --checks 0 --models none")
    assert ended.status == 0 and "--scenarios 2000" in ended.err
    assert "100 scenarios are too few" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.parametrize(
    ("words", "cause"),
    [("--index 3", "--hedge"), ("--level 99.5", "--level"), ("--cost-of-capital 6", "0.06")],
)
def test_bad_flags_are_refused_before_any_work(projmort, inputs, tmp_path, words, cause):
    ended = projmort(f"{LINE} {words}")
    assert ended.status and cause in ended.err and not (tmp_path / "out").exists()
