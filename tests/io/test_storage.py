import hashlib
import io
import json
import math
import pickle
import warnings
import zipfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import projmort as pm
from projmort import limits
from projmort.errors import LimitError, SettingError, StorageError
from projmort.io.storage.archive import VERSION
from projmort.laws.closure import LawClosure
from projmort.lifetable.closure import Hyperbolic, Kannisto
from projmort.simulation import defaults

VERSIONS = [Path(__file__).parent / "saved" / f"version-{number + 1}" for number in range(VERSION)]
FIXTURES = VERSIONS[0]


@pytest.fixture(scope="module")
def data():
    deciles = pm.datasets.synthetic_deciles()
    return deciles.select(ages=range(78, 90), groups=deciles.groups[::4])


@pytest.fixture(scope="module")
def fit(data):
    return pm.fit(data)


@pytest.fixture
def saved(fit, tmp_path):
    pm.save(pm.simulate(fit, horizon=3, paths=20, seed=1), path := tmp_path / "saved.projmort")
    return path


def again(result, folder):
    pm.save(result, folder / "result.projmort")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return pm.load(folder / "result.projmort")


def paths(projection):
    return projection.life_expectancy(ages=[80], basis="cohort").paths()


def members_of(path):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    return json.loads(members.pop("manifest.json")), members


def rewrite(path, manifest, members):
    with zipfile.ZipFile(path, "w") as archive:
        for name, raw in {"manifest.json": json.dumps(manifest), **members}.items():
            archive.writestr(name, raw)


def edit(path, place, value):
    """Set one entry of the manifest, or the array that it names, and keep the checksums right."""
    manifest, members = members_of(path)
    *parents, last = place.split("/")
    record = manifest
    for key in parents:
        record = record[int(key) if key.isdigit() else key]
    if isinstance(value, np.ndarray):
        np.save(buffer := io.BytesIO(), value)
        members[record[last]["file"]] = buffer.getvalue()
        manifest["sha256"][record[last]["file"]] = hashlib.sha256(buffer.getvalue()).hexdigest()
    else:
        record[last] = value
    rewrite(path, manifest, members)


CUSTOM = pm.Model(
    [
        pm.Term(pm.Effect("age", "age", by_group=True)),
        pm.Term(
            pm.Effect("../<κ>", "year", random=True), by_age={x: x / 80 for x in range(78, 90)}, scale=-2
        ),
    ],
    dispersion="bs(age, df=4) + C(group)",
)


@pytest.mark.parametrize(
    "model",
    [
        None,
        "m1",
        "lee-carter",
        "apc",
        "cbd",
        "improvement",
        "integrated-improvement",
        "apci",
        "exponential-decline",
        pm.model("m14", random=["period"], dynamics="two-step", dispersion="C(age)"),
        CUSTOM,
    ],
    ids=lambda model: getattr(model, "name", str(model)),
)
def test_a_loaded_fit_simulates_exactly_the_same_paths(data, model, tmp_path):
    fit = pm.fit(data, model, weights={2005: 0.5})
    loaded = again(fit, tmp_path)
    assert loaded.model == fit.model
    assert loaded.summary() == fit.summary()
    pd.testing.assert_frame_equal(loaded.to_frame(), fit.to_frame(), check_exact=True)
    first, second = (paths(pm.simulate(each, horizon=2, paths=20, seed=5)) for each in (fit, loaded))
    np.testing.assert_array_equal(first, second)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"half_life": math.inf, "lookback": 10, "jump_off": "observed", "uncertainty": "process"},
        {"closure": Hyperbolic(last_rate=0.8, top_ages=5)},
        {"closure": LawClosure(law="gompertz", params=(("B", 2e-5), ("c", 1.1)))},
    ],
)
def test_a_projection_keeps_its_settings_and_the_seed_it_drew(fit, options, tmp_path):
    projection = pm.simulate(fit, horizon=4, paths=30, **options)
    loaded = again(projection, tmp_path)
    assert loaded.settings == projection.settings
    np.testing.assert_array_equal(paths(loaded), paths(projection))


@pytest.mark.parametrize("name", ["gompertz", "kannisto"])
def test_a_projection_closed_by_a_law_keeps_its_closure(fit, name, tmp_path):
    closure = pm.laws.fit(fit.data.total(), name).closure(top_ages=5)
    projection = pm.simulate(fit, horizon=3, paths=20, seed=1, closure=closure)
    loaded = again(projection, tmp_path)
    assert loaded.settings["closure"] == f"{name} law"
    np.testing.assert_array_equal(paths(loaded), paths(projection))
    assert not np.allclose(paths(loaded), paths(pm.simulate(fit, horizon=3, paths=20, seed=1)))


def test_a_reference_and_a_bootstrap_are_kept(data, tmp_path):
    fit = pm.fit(data.select(years=range(2008, 2020)), "m1")
    bootstrap = pm.bootstrap(fit, refits=3, seed=1)
    loaded = again(bootstrap, tmp_path)
    pd.testing.assert_frame_equal(loaded.parameters(), bootstrap.parameters())
    pd.testing.assert_frame_equal(loaded.effects("age"), bootstrap.effects("age"))
    options = {"horizon": 2, "paths": 20, "seed": 1, "reference": data.total()}
    projection = pm.simulate(fit, uncertainty=bootstrap, **options)
    np.testing.assert_array_equal(paths(again(projection, tmp_path)), paths(projection))
    np.testing.assert_array_equal(paths(pm.simulate(fit, uncertainty=loaded, **options)), paths(projection))


def test_labels_bands_and_missing_cells_are_kept(data, tmp_path):
    deaths = data.deaths.copy()
    deaths[0, 3, 4] = np.nan
    odd = replace(data, deaths=deaths, groups=(7, "=07", "<é>\n"), ages=np.arange(30, 90, 5), widths=[5] * 12)
    loaded = again(pm.fit(odd, "lee-carter"), tmp_path).data
    assert (loaded.groups, loaded.sex, loaded.synthetic, loaded.banded) == (odd.groups, "male", True, True)
    np.testing.assert_array_equal(loaded.deaths, deaths)
    assert not loaded.deaths.flags.writeable


def test_the_same_result_gives_the_same_bytes(saved, tmp_path):
    pm.save(pm.load(saved), tmp_path / "copy")
    assert (tmp_path / "copy").read_bytes() == saved.read_bytes()


def test_a_fit_that_did_not_converge_says_so_when_loaded(data, tmp_path):
    with pytest.warns(pm.ConvergenceWarning):
        pm.save(pm.fit(data, "renshaw-haberman", max_iterations=1), tmp_path / "fit")
    with pytest.warns(pm.ConvergenceWarning, match="did not converge"):
        assert not pm.load(tmp_path / "fit").converged


@pytest.mark.parametrize("folder", VERSIONS, ids=lambda folder: folder.name)
def test_stored_fits_and_bootstraps_still_load(folder):
    expected = json.loads((folder / "expected.json").read_text())
    fit = pm.load(folder / "fit.projmort")
    assert (fit.loglik, fit.dof) == pytest.approx((expected["loglik"], expected["dof"]))
    assert fit.data.synthetic
    np.testing.assert_allclose(pm.load(folder / "bootstrap.projmort").parameters(), expected["parameters"])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("folder", VERSIONS, ids=lambda folder: folder.name)
def test_stored_projections_and_bases_still_have_their_paths(folder):
    expected = json.loads((folder / "expected.json").read_text())
    outcome = pm.load(folder / "projection.projmort").life_expectancy(ages=[80], years=[2029])
    np.testing.assert_allclose(outcome.quantiles(), expected["life_expectancy"], rtol=1e-5)
    for name, values in expected.get("sources", {}).items():
        lives = pm.load(folder / f"{name}.projmort").life_expectancy(ages=[80], years=[2029], basis="cohort")
        np.testing.assert_allclose(lives.paths()[:2].ravel(), values, rtol=1e-5, err_msg=name)


@pytest.mark.filterwarnings("error")
def test_better_priors_leave_a_saved_projection_alone(fit, tmp_path, monkeypatch):
    projection = pm.simulate(fit, horizon=3, paths=20, seed=1)
    pm.save(projection, tmp_path / "saved")
    usual = defaults._BY_RELEASE["0.2"]
    better = replace(usual, priors=replace(usual.priors, level=(0.05, 0.02, 0.5)))
    monkeypatch.setitem(defaults._BY_RELEASE, "0.2", better)
    np.testing.assert_array_equal(paths(pm.load(tmp_path / "saved")), paths(projection))
    assert not np.allclose(paths(pm.simulate(fit, horizon=3, paths=20, seed=1)), paths(projection))


def test_settings_tell_closures_apart(fit):
    closures = [
        Kannisto(),
        Kannisto(top_ages=5),
        Kannisto(least_slope=0.1),
        Hyperbolic(),
        Hyperbolic(top_ages=5),
    ]
    assert (
        len(
            {
                pm.simulate(fit, horizon=1, paths=2, closure=each).settings["closure_parameters"]
                for each in closures
            }
        )
        == 5
    )


@pytest.mark.parametrize(
    "options", [{}, {"path": [1, 4]}, {"level": 0.9, "long_term_rate": 0.01, "convergence": {80: 9, 95: 5}}]
)
def test_a_basis_comes_back(fit, tmp_path, options):
    projection = pm.simulate(fit, horizon=3, paths=20, seed=1, jump_off="observed")
    basis = projection.basis(base=projection.life_table(year=2019, group=fit.data.groups[0]), **options)
    for copy in (again(basis, tmp_path), pickle.loads(pickle.dumps(basis))):
        pd.testing.assert_frame_equal(copy.to_frame(), basis.to_frame(), check_exact=True)
        assert dict(copy.settings) == dict(basis.settings)


@pytest.mark.parametrize(
    ("make", "options"), [(pm.laws.brass, {"paths": 5, "seed": 1}), (pm.frailty.fit, {})]
)
def test_brass_and_frailty_results_come_back(data, tmp_path, make, options):
    model = make(data)
    scenario = model.project(horizon=3, **options)
    pd.testing.assert_frame_equal(again(model, tmp_path).to_frame(), model.to_frame())
    for copy in (again(model, tmp_path).project(horizon=3, **options), again(scenario, tmp_path)):
        np.testing.assert_array_equal(paths(copy), paths(scenario))


def test_outcomes_can_be_pickled(data, saved):
    projection = pm.load(saved)
    lives, groups = projection.life_expectancy(ages=[80]), projection.groups
    outcomes = [
        lives,
        lives.gap(*groups[:2]).change(),
        lives.slope_index(order=groups),
        pm.improvement.projected(projection),
    ]
    outcomes += [
        projection.basis().annuity(ages=[80], interest=0.03),
        pm.laws.brass(data).project(horizon=2, paths=3).log_rate(),
    ]
    outcomes.append(
        pm.laws.fit(data.select(years=[2019]), "gompertz").life_expectancy(ages=[80], paths=9, seed=1)
    )
    for outcome in outcomes:
        np.testing.assert_array_equal(pickle.loads(pickle.dumps(outcome)).paths(), outcome.paths())


def test_paths_that_are_not_reproduced_are_announced(saved):
    edit(saved, "result/settings/seed", 2)
    with pytest.warns(pm.ProjectionWarning, match="does not draw the paths"):
        pm.load(saved)


def test_what_cannot_be_saved_leaves_the_earlier_file(fit, saved):
    @dataclass(frozen=True, kw_only=True)
    class Mine(Kannisto):
        pass

    before = saved.read_bytes()
    with pytest.raises(StorageError, match="Mine cannot be saved"):
        pm.save(pm.simulate(fit, horizon=2, paths=10, closure=Mine()), saved)
    with pytest.raises(SettingError, match="not MortalityData"):
        pm.save(fit.data, saved)
    with pytest.raises(StorageError, match="no folder"):
        pm.save(fit, saved.parent / "absent" / "fit")
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def test_foreign_and_absent_files(tmp_path):
    (tmp_path / "table").write_text("age,year,deaths,exposure\n")
    (tmp_path / "empty").touch()
    (tmp_path / "pickle").write_bytes(pickle.dumps({"a": 1}))
    np.savez(tmp_path / "arrays.npz", a=np.ones(2))
    rewrite(tmp_path / "other", {"format": "other"}, {})
    for path in tmp_path.iterdir():
        with pytest.raises(StorageError, match="was not written by projmort"):
            pm.load(path)
    with pytest.raises(StorageError, match="no such file"):
        pm.load(tmp_path / "absent")
    with pytest.raises(StorageError, match="not a file"):
        pm.load(tmp_path)


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        ("version", 3, "version 3.*newer release"),
        ("version", "1", "damaged"),
        ("result", None, "no fit"),
        ("result/fit/converged", "no", "wrong type"),
        ("result/fit/colour", "red", "unknown entry"),
        ("result/fit/weights", np.ones(3), "each cell"),
        ("result/fit/weights", np.array(["a"]), "plain numbers"),
        ("result/fit/weights", np.array([None]), "plain numbers"),
        ("result/fit/data/years", np.arange(19)[::-1], "out of order"),
        ("result/fit/data/years", np.arange(19) * 10**9, "out of range"),
        ("result/fit/data/widths", np.full(12, 1e12), "age intervals"),
        ("result/fit/data/groups", ["a", "b"], "fill the grid"),
        ("result/fit/data/deaths", np.ones((3, 19, 12)), "deviance"),
        ("result/fit/coefficients/items/age", np.ones(12), "coefficients of 'age'"),
        ("result/fit/hyperparameters/items/period", [-1.0], "variance"),
        ("result/fit/model/response", "cubic", "response must be"),
        ("result/fit/model/dispersion", "print(age)", "cannot use 'print'"),
        ("result/fit/model/dispersion", "age.mean()", "cannot use"),
        ("result/fit/model/dispersion", "np.sin(age)", "cannot use"),
        ("result/fit/model/dispersion", "income + age", "cannot use 'income'"),
        ("result/fit/model/dispersion", "C(age", "cannot be parsed"),
        ("result/settings/closure/type", "collections.Counter", "unknown type"),
        ("result/settings/uncertainty", "residual", "refits"),
        ("result/settings/horizon", 0, "horizon"),
    ],
)
def test_contents_that_cannot_be_right_are_refused(saved, place, value, message):
    edit(saved, place, value)
    with pytest.raises(StorageError, match=message):
        pm.load(saved)


def test_a_changed_or_missing_array_is_noticed(saved):
    manifest, members = members_of(saved)
    name = manifest["result"]["fit"]["data"]["deaths"]["file"]
    rewrite(saved, manifest, {**members, name: members[name][:-1] + b"\0"})
    with pytest.raises(StorageError, match="checksum"):
        pm.load(saved)
    del members[name]
    rewrite(saved, manifest, members)
    with pytest.raises(StorageError, match="missing"):
        pm.load(saved)


@pytest.mark.parametrize(
    "limit", ["FILE_BYTES", "UNPACKED_BYTES", "MANIFEST_BYTES", "CELLS", "COEFFICIENTS", "PATHS"]
)
def test_limits_hold(saved, limit, monkeypatch):
    monkeypatch.setattr(limits, limit, 10)
    with pytest.raises(LimitError):
        pm.load(saved)


def test_a_cut_or_corrupted_file_is_refused_or_unharmed(fit, tmp_path):
    pm.save(fit, path := tmp_path / "fit")
    good, generator, refused = path.read_bytes(), np.random.default_rng(0), 0
    for place in generator.integers(len(good), size=100):
        path.write_bytes(good[:place])
        with pytest.raises(StorageError):
            pm.load(path)
        path.write_bytes(good[:place] + bytes([good[place] ^ 0x55]) + good[place + 1 :])
        try:
            assert pm.load(path).loglik == fit.loglik
        except (StorageError, LimitError):
            refused += 1
    assert refused > 60
