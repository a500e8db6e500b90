"""Sums of parts that may contain one another, and deaths by cause."""

import warnings

import numpy as np
import pandas as pd
import pytest

import projmort as pm
from projmort._advice import Argument
from projmort.errors import DataError, DataWarning
from projmort.io.reading.deaths import read_causes


def draws(*means):
    rng = np.random.default_rng(1)
    return [rng.poisson(mean, 24) for mean in means]


def table(parts, column="cause"):
    cells = {"year": np.repeat([2018, 2019], 12), "age": np.tile(range(60, 72), 2), "exposure": 90_000}
    frames = (pd.DataFrame({**cells, column: name, "deaths": deaths}) for name, deaths in parts.items())
    return pd.concat(frames).to_csv(index=False)


def advice(error):
    return {part.name: part.value for part in error.value.args[0].parts if isinstance(part, Argument)}


@pytest.mark.parametrize(
    "names",
    [
        ("Diseases of the circulatory system", "Ischaemic heart diseases", "Diabetes"),
        ("All cancers", "Lung cancer", "Stroke"),
        ("Malignant neoplasms (C00-C97)", "Trachea and lung (C33-C34)", "Other"),
        ("I00-I99", "I21", "J00-J99"),
        ("External causes", "Suicide", "Other causes"),
    ],
)
def test_nested_causes_are_never_summed_nor_is_that_advised(write, names):
    inner, rest, apart = draws(50, 70, 30)
    path = write(table(dict(zip(names, (inner + rest, inner, apart), strict=True))))
    with pytest.raises(DataError, match="also split") as asked:
        pm.read(path)
    assert "sum_over" not in advice(asked)
    with pytest.raises(DataError, match="overlap"):
        pm.read(path, where={"cause": names[:2]})
    with pytest.raises(DataError, match="overlap") as refused:
        pm.read(path, sum_over=["cause"])
    assert pm.read(path, **advice(refused)).deaths.sum() == (inner + rest + apart).sum()


def test_a_sum_is_held_against_the_files_own_total(write):
    a, b, c = draws(50, 70, 30)
    path = write(table({"A": a + b, "B": b, "C": c, "All causes": a + b + c}))
    with pytest.raises(DataError, match="exceeds") as refused:
        pm.read(path, sum_over=["cause"])
    assert pm.read(path, **advice(refused)).deaths.sum() == (a + b + c).sum()
    with pytest.warns(DataWarning, match="add up to only"):
        pm.read(write(table({"A": a, "Other": b, "Total": a + b + c})), sum_over=["cause"])


def test_a_subtotal_is_known_by_its_figures(write):
    a, b, c = draws(50, 70, 300)
    path = write(table({"Kreislauf": a + b, "Herz": a, "Hirn": b, "Krebs": c}, "Ursache"))
    with pytest.raises(DataError, match="'Kreislauf' is the sum") as refused:
        pm.read(path, sum_over=["Ursache"])
    with pytest.warns(DataWarning, match="taken once"):
        assert pm.read(path, **advice(refused)).deaths.sum() == (a + b + c).sum()


def test_what_cannot_be_told_is_said(write):
    a, b = draws(50, 70)
    with pytest.warns(DataWarning, match="as if none overlaps"):
        pm.read(write(table({"Kreislauf": a + b, "Herz": a})), sum_over=["cause"])


@pytest.mark.parametrize(
    "names",
    [
        ("Cancer", "Heart disease", "Suicide"),
        ("Other cancers (C00-D48)", "Lung cancer (C34)", "Stroke"),
        ("A", "B", "Other"),
    ],
)
def test_separate_causes_are_summed_quietly(write, names):
    parts = draws(900, 300, 20)
    path = write(table(dict(zip(names, parts, strict=True))))
    with pytest.raises(DataError) as asked:
        pm.read(path)
    with warnings.catch_warnings(action="error"):
        assert pm.read(path, sum_over=advice(asked)["sum_over"]).deaths.sum() == np.sum(parts)


def test_each_cause_is_read_on_one_grid(write):
    text = (
        "year,age,sex,cause,deaths,pop\n2019,70,m,Prostate,3,90\n2019,70,m,Other,5,90\n2019,70,m,Total,8,90\n"
        "2019,70,f,Other,4,95\n2019,70,f,Total,4,95\n"
    )
    causes = read_causes(write(text), sex="both")
    assert {name: data.deaths.ravel().tolist() for name, data in causes.items()} == {
        "Prostate": [0, 3],
        "Other": [4, 5],
    }
    assert causes["Prostate"].exposure.ravel().tolist() == [95, 90]
    assert list(read_causes(write(text), sex="female")) == ["Other"]
    with pytest.raises(DataError, match="column of causes"):
        read_causes(write("year,age,deaths,pop\n2001,60,1,9"))
