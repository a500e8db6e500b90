import hashlib
import json
import math
import re
import shlex
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import projmort as pm
from projmort.errors import StorageError
from projmort.io import storage
from projmort.report import pictures

SMALL = "--horizon 4 --paths 60 --out out"
QUANTILES = ["q0.05", "q0.5", "q0.95"]


@pytest.fixture
def no_pictures(monkeypatch):
    """Drawing takes most of a small run's time."""
    monkeypatch.setattr(pictures, "png_and_pdf", lambda _: (b"png", b"pdf"))
    monkeypatch.setattr(pictures, "png", lambda *_: b"png")


class Page(HTMLParser):
    def __init__(self, path="out/report.html"):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(Path(path).read_text("utf-8"))
        self.text = " ".join(" ".join(self.texts).split())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.texts.append(text)


def contents(folder="out"):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def test_the_files_hold_what_the_library_gives(projmort, data):
    ended = projmort(f"run data.csv --seed 7 {SMALL}")
    assert (ended.status, ended.err) == (0, "")
    projection = pm.simulate(pm.fit(data), horizon=4, paths=60, seed=7)
    e65 = projection.life_expectancy(ages=[65])
    for name, outcome, columns in (
        ("life_expectancy", e65, ["group", "year", "age", "basis"]),
        ("gaps", e65.gap(data.groups[-1], data.groups[0]), ["group", "year", "age", "basis"]),
        ("log_rates", projection.log_rate(), ["group", "year", "age"]),
    ):
        table, expected = pd.read_csv(f"out/{name}.csv"), outcome.quantiles()
        assert list(table.columns) == columns + QUANTILES
        assert table.set_index(columns[:3]).index.tolist() == expected.index.tolist()
        np.testing.assert_allclose(table[QUANTILES], expected, rtol=1e-9)
    assert pm.load("out/fit.projmort").loglik == projection.fit.loglik
    np.testing.assert_array_equal(
        pm.load("out/projection.projmort").life_expectancy(ages=[65]).paths(), e65.paths()
    )
    files = contents()
    assert files["fan_chart.png"].startswith(b"\x89PNG")
    assert files["fan_chart.pdf"].startswith(b"%PDF")
    record = json.loads(files.pop("run.json"))
    assert record["files"] == {name: hashlib.sha256(raw).hexdigest() for name, raw in files.items()}

    page = Page()
    assert all(link.startswith(("data:image/png;base64,", "#")) for link in page.links)
    assert sum(link.startswith("data:") for link in page.links) == 8
    assert "not shown" not in page.text
    assert "synthetic" not in (page.text + ended.out).lower()
    annuity = projection.annuity(ages=[65], years=[2020], interest=0.03).quantiles()
    for wanted in (
        hashlib.sha256(Path("data.csv").read_bytes()).hexdigest(),
        f"projmort {pm.__version__}",
        "Seed 7",
        "{1:.2f} ({0:.2f} to {2:.2f})".format(*e65.quantiles().iloc[-1]),
        "{1:.2f} ({0:.2f} to {2:.2f})".format(*annuity.iloc[0]),
        f"{1000 * projection.basis().q(group=data.groups[1], age=80, year=2019):.2f}",
    ):
        assert wanted in page.text


def test_the_recorded_command_repeats_the_run(projmort, data, no_pictures):
    projmort(f"run data.csv {SMALL} --dispersion", "bs(age, df=4) + C(group)")
    before = contents()
    assert projmort("", *shlex.split(json.loads(before["run.json"])["command"])[1:]).status == 0
    assert contents() == before


def test_synthetic_data_are_labelled_everywhere(projmort, no_pictures):
    assert "SYNTHETIC" in projmort(f"run --demo --groups 2,3 {SMALL}").out
    for path in Path("out").glob("*.csv"):
        assert set(pd.read_csv(path)["data"]) == {"synthetic"}
    assert "Synthetic data." in Page().text
    assert json.loads(Path("out/run.json").read_text())["synthetic"] is True
    assert pm.load("out/fit.projmort").data.synthetic


def test_labels_stay_text(projmort, data):
    labels = ["=1+2 $x^$", "<b>bold</b> & <i>'so'</i> {{ 7 * 7 }} \u5317"]
    data.to_frame().replace(dict(zip(data.groups, labels, strict=True))).to_csv("data.csv", index=False)
    ended = projmort(f"run data.csv {SMALL}")
    assert ended.status == 0
    assert len(ended.err.splitlines()) <= 1
    page = Page()
    assert not page.tags & {"b", "i", "script"}
    assert all(label in page.texts for label in labels)
    assert set(pd.read_csv("out/log_rates.csv")["group"]) == {f"'{labels[0]}", labels[1]}


@pytest.mark.parametrize("model", ["improvement", "integrated-improvement", "apci", "exponential-decline"])
def test_improvement_models(projmort, data, model, no_pictures):
    assert projmort(f"run data.csv --model {model} {SMALL}").status == 0
    table = pd.read_csv("out/life_expectancy.csv")
    assert table["q0.5"].between(12, 25).all()
    assert pm.load("out/fit.projmort").model == pm.model(model)


def test_flags_reach_the_fit_and_the_projection(projmort, data, no_pictures):
    total = data.total().to_frame().drop(columns="group")
    for name in ("deaths", "exposure"):
        total[["year", "age", name]].to_csv(f"{name}.csv", index=False)
    ended = projmort(
        "run data.csv --years 2005- --ages 62-89 --model m1 --cohort common --random period,cohort --clip 1 "
        "--dispersion 1 --exclude-years 2010 --uncertainty process --half-life inf --lookback 17 --to-age 100 "
        "--jump-off observed --closure hyperbolic --reference deaths.csv --reference-exposure exposure.csv "
        f"--basis period,cohort --expectancy-ages 70-71 --levels 0.995,0.5 {SMALL} --gap",
        *data.groups,
    )
    assert ended.status == 0
    model = pm.model("m1", cohort="common", random=["period", "cohort"], dispersion="1")
    fit = pm.fit(data.select(ages=range(62, 90), years=range(2005, 2020)), model, weights={2010: 0}, clip=1)
    options = {
        "uncertainty": "process",
        "half_life": math.inf,
        "jump_off": "observed",
        "closure": "hyperbolic",
    }
    projection = pm.simulate(fit, horizon=4, paths=60, seed=1, lookback=17, reference=data.total(), **options)
    for basis, rows in pd.read_csv("out/gaps.csv").groupby("basis"):
        outcome = projection.life_expectancy(ages=[65, 70, 71], basis=basis, to_age=100).gap(*data.groups)
        np.testing.assert_allclose(rows[["q0.5", "q0.995"]], outcome.quantiles([0.5, 0.995]), rtol=1e-8)
    record = json.loads(Path("out/run.json").read_text())
    assert list(record["inputs"]) == ["data", "reference", "reference exposure"]


def test_a_bootstrap(projmort, data, no_pictures):
    assert projmort(f"run data.csv --model m1 --uncertainty residual --refits 3 {SMALL}").status == 0
    assert pm.load("out/projection.projmort").settings["uncertainty"] == "residual"


def test_one_year_of_one_group_without_age_65(projmort, data):
    ended = projmort(
        "run data.csv --ages 70-89 --horizon 1 --paths 20 --no-report --out out --groups", data.groups[0]
    )
    assert ended.status == 0
    assert pd.read_csv("out/life_expectancy.csv")[["year", "age"]].to_numpy().tolist() == [[2020, 70]]
    assert not {"gaps.csv", "report.html"} & set(contents())


def test_bands(projmort, data, no_pictures):
    frame = data.to_frame()
    frame["age"] = [f"{age - age % 5}-{age - age % 5 + 4}" for age in frame["age"]]
    frame.groupby(["group", "year", "age"]).sum().to_csv("bands.csv")
    ended = projmort(f"run bands.csv --ages 65-89 {SMALL}")
    assert ended.status == 0
    assert sorted(set(pd.read_csv("out/log_rates.csv")["age"])) == [65, 70, 75, 80, 85]
    with pytest.warns(pm.DataWarning, match="no cohort effect"):
        adapted = pm.fit(pm.read("bands.csv").select(ages=range(65, 90, 5))).model
    assert pm.load("out/fit.projmort").model == adapted
    for line in (
        "compare bands.csv --models default",
        "backtest bands.csv --origins 2017 --horizon 2 --paths 20",
    ):
        assert re.search(r"^ *default ", projmort(line).out, re.MULTILINE)
    assert "--cohort none" in projmort(f"run bands.csv --dispersion 1 {SMALL}").err
    assert "cuts a band" in projmort(f"run bands.csv --ages 67-89 {SMALL}").err
    assert "--cohort none" in projmort(f"run bands.csv --model apc {SMALL}").err


def test_the_default_model_adapts_to_thin_data(projmort, data, no_pictures):
    frame = data.select(ages=range(75, 90)).to_frame()
    frame["deaths"] = np.random.default_rng(1).poisson(frame["deaths"] / 200) * (frame["age"] != 75)
    frame.assign(exposure=frame["exposure"] / 200).to_csv("thin.csv", index=False)
    ended = projmort(f"run thin.csv {SMALL}")
    assert ended.status == 0
    assert "smooths over age" in ended.err
    assert "age" in pm.load("out/fit.projmort").variances


def test_a_fit_that_did_not_converge_is_not_passed_quietly(projmort, data, no_pictures):
    line = f"run data.csv --model lee-carter --max-iterations 1 {SMALL}"
    refused = projmort(line)
    assert refused.status == 1
    assert "--allow-unconverged" in refused.err
    assert not Path("out").exists()
    allowed = projmort(f"{line} --allow-unconverged")
    assert "NOT converged" in allowed.out
    assert allowed.err.startswith("Warning: ")
    assert "did NOT converge" in Page().text


def test_a_failed_run_leaves_earlier_output(projmort, data, no_pictures, monkeypatch):
    def full_disk(*_):
        raise StorageError("No space left.")

    projmort(f"run data.csv {SMALL}")
    before = contents()
    monkeypatch.setattr(storage, "save", full_disk)
    assert projmort(f"run data.csv --seed 2 {SMALL}").err == "Error: No space left.\n"
    assert contents() == before


def test_only_the_last_runs_own_files_are_cleared_away(projmort, data, no_pictures):
    projmort(f"run data.csv {SMALL}")
    Path("out/notes.txt").write_text("mine")
    Path("out/report.html").write_text("edited")
    assert projmort(f"run data.csv --no-report {SMALL} --groups", data.groups[0]).status == 0
    files = contents()
    assert "gaps.csv" not in files
    assert (files["notes.txt"], files["report.html"]) == (b"mine", b"edited")


def test_englands_deciles(projmort, real_data, no_pictures):
    ended = projmort(f"run --sex male --ages 40-89 {SMALL}", real_data / "england-imd" / "deciles.csv")
    assert ended.status == 0
    first = pd.read_csv("out/life_expectancy.csv").query("year == 2020")["q0.5"]
    assert len(first) == 10
    assert first.is_monotonic_increasing
    assert "Cohort 1919" in Page().text


def test_summaries_and_valuations_start_after_the_nowcast(projmort, data, no_pictures, tmp_path):
    later = "--reference data.csv --nowcast --shock-years 2018 --horizon 8 --paths 50"
    assert "2020" in projmort(f"run data.csv --years 2005-2016 {later} --out out").out
    page = (tmp_path / "out" / "report.html").read_text()
    assert "at age 65 in 2020 runs" in page and "brings the projection up to 2019" in page
    pd.DataFrame({"group": [data.groups[0]], "age": [70], "amount": [1.0]}).to_csv("members.csv", index=False)
    assert "on 2020-01-01" in projmort("value members.csv --basis out/projection.projmort --out out").out
