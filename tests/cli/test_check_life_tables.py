from pathlib import Path

import pytest

import projmort as pm


@pytest.mark.parametrize("export", ["csv", "xtbml"])
def test_check_describes_an_exported_table(projmort, export):
    getattr(pm.export, export)(pm.LifeTable.from_probabilities([0.5, 1], ages=[65, 66], rule="hmd"), "table")
    said = projmort("check table --strict").out
    assert "at 65: 1.00" in said
    assert "nobody has another birthday" in said
    assert ("Layout: XTbML" in said) == (export == "xtbml")


def test_check_gives_each_sex_and_the_assumptions(projmort):
    Path("table.csv").write_text("age,qx_male,qx_female\n75-79,0.2,0.15\n80-84,0.33,0.25\n85+,1,1")
    said = projmort("check table.csv").out
    assert "sex male" in said
    assert "sex female" in said
    assert said.count("does not say how long those in the open interval 85+ live") == 2


def test_check_gives_the_true_cause_of_a_refusal(projmort):
    pm.export.xtbml(pm.LifeTable.from_probabilities([0.5, 1]), path := Path("table.xml"))
    path.write_text(path.read_text().replace("Population Mortality", "ADB"))
    assert "accidental deaths" in projmort("check table.xml").err
