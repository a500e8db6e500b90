"""The UKHSA's test values, and the figures that ONS published for England."""

import numpy as np
import pandas as pd
import pytest

from projmort import inequality

LIMITS = ["estimate", "lower", "upper"]


def test_life_expectancy_at_every_age(real_data, banded):
    rows = pd.read_csv(real_data / "standards/phe_life_expectancy.csv")
    table = inequality.life_expectancy(banded(rows["deaths"], rows["population"]), ages=rows["start_age"])
    np.testing.assert_allclose(table[LIMITS], rows.iloc[:, 3:], atol=2e-8, rtol=0)


def test_standardised_rates(real_data, banded):
    inputs, older = (pd.read_csv(real_data / f"standards/phe_dsr_input{end}.csv") for end in ("", "_esp1976"))
    expected = pd.read_csv(real_data / "standards/phe_dsr_expected.csv")
    # The other rows are for events that can recur, and their inputs are not in the files.
    expected = expected[expected["method"] == "Dobson"]
    assert len(expected) == 8
    for row, per in zip(expected.itertuples(), np.repeat([10_000, 100_000], 4), strict=True):
        old = row.area == "testdata_1976"
        given = older if old else inputs[inputs["area"] == row.area]
        data = banded(given["count"].fillna(0), given["pop"], 5 * np.arange(len(given)))
        for level, limits in ((0.95, np.array(row[5:7])), (0.998, np.array(row[7:9]) / (10 if old else 1))):
            for standard in (
                "esp1976" if old else "esp2013",
                dict(zip(data.ages, given.iloc[:, -1], strict=True)),
            ):
                found = inequality.standardised_rate(data, standard=standard, per=per, confidence=level).iloc[
                    0
                ]
                np.testing.assert_allclose(found[LIMITS].astype(float), [row.value, *limits], rtol=1e-10)
                assert (found["deaths"], found["population"]) == (row.total_count, row.total_pop)
                assert found["suppressed"] == ("fewer than 10 deaths" if row.total_count < 10 else "")


@pytest.mark.parametrize("first", [0, 10, 20, 30, 70, 80, 90, 100])
def test_slope_and_relative_indices(real_data, first):
    rows = pd.read_csv(real_data / "standards/phe_sii.csv").iloc[first : first + 10]
    names = {"Quantile": "group", "Population": "population", "Value": "estimate", "LowerCL": "lower"}
    table, expected = rows.rename(columns=names | {"UpperCL": "upper"}), rows.iloc[0]
    for index, name in ((inequality.slope_index, "sii"), (inequality.relative_index, "rii")):
        found = index(table, order=range(1, 11), confidence=int(expected["Confidence"]) / 100).iloc[0]
        assert found["estimate"] == pytest.approx(expected[name], abs=1e-9)
        # The published limits are simulated.
        limits = [expected[f"{name}_{side}cl_1"] for side in ("lower", "upper")]
        assert [found["lower"], found["upper"]] == pytest.approx(limits, abs=0.05 if name == "sii" else 0.002)


@pytest.mark.parametrize(
    ("sex", "computed", "published"),
    [
        ("male", [74.108, 83.488, 9.364], [74.1, 83.5, 9.4]),
        ("female", [78.792, 86.406, 7.530], [78.7, 86.4, 7.6]),
    ],
)
def test_englands_deciles(england, sex, computed, published):
    table = inequality.life_expectancy(england, years=range(2017, 2020))
    found = [
        *table.loc[table["sex"] == sex, "estimate"].iloc[[0, -1]],
        inequality.slope_index(table, order=england.groups).loc[(sex, 0), "estimate"],
    ]
    assert found == pytest.approx(computed, abs=5e-4)
    assert found == pytest.approx(published, abs=0.1)
