import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import projmort as pm
from projmort.bases import ImprovementScale, from_scale, from_table
from projmort.errors import DataError, SettingError

AGES = np.arange(50, 121)


def annuities(basis, age=65):
    return basis.annuity(ages=[age], years=[2020], interest=0.03).mean().to_numpy()


def test_a_table_alone_has_its_own_q_and_expectation_in_every_year(gompertz):
    table = gompertz()
    basis = from_table(table)
    assert basis.base_year == 2015
    for year in (1960, 2015, 2100):
        assert_allclose(basis.q(age=AGES, year=year), table.qx, rtol=1e-12)
    assert_allclose(basis.life_expectancy(ages=[65], years=[2030], basis="cohort").mean(), table.ex[15])


def test_tables_by_sex_make_a_basis_of_both(gompertz):
    men, women = gompertz(1.2, "male"), gompertz(0.8, "female")
    basis = from_table({"M": men, "F": women})
    assert basis.groups == ("female", "male")
    alone = basis.select(sex="male")
    assert alone.groups == ("all",) and alone.life_table().sex == "male"
    assert_allclose(alone.q(age=AGES, year=2020), men.qx)
    assert from_table({"A": men, "F": men}).groups == ("A", "F")
    with pytest.warns(pm.ProjectionWarning, match="base table is"):
        from_table({"male": women, "female": men})


def test_adjustments_go_by_sex_group_or_label(gompertz):
    labels = ["female: 1", "female: 2", "male: 1", "male: 2"]
    basis = from_table(dict.fromkeys(labels, gompertz()))

    def multipliers(given):
        q = [each.q(group=labels, age=70, year=2020) for each in (basis.adjusted(multiplier=given), basis)]
        return np.log1p(-q[0]) / np.log1p(-q[1])

    assert_allclose(multipliers(0.9), 0.9)
    assert_allclose(multipliers({"male": 2}), [1, 1, 2, 2])
    assert_allclose(multipliers({2: 3, "male: 2": 4}), [1, 3, 1, 4])
    varied = basis.adjusted(multiplier=dict(zip(labels, range(1, 5), strict=True)))
    by_sex = varied.q(sex=[["F"], ["m"]], group=[1, 2.0], age=70, year=2020)
    assert_allclose(by_sex.ravel(), varied.q(group=labels, age=70, year=2020))
    with pytest.raises(SettingError, match="No sex"):
        varied.q(sex=["F", None], group=1, age=70, year=2020)
    assert basis.select(groups=[2]).groups == ("female: 2", "male: 2")
    for bad, words in [
        ({"male": 2, 1: 3}, "both by sex"),
        ({7: 2}, "No group 7"),
        (95, "0.95"),
        (0, "above 0"),
    ]:
        with pytest.raises(SettingError, match=words):
            basis.adjusted(multiplier=bad)


@pytest.mark.parametrize("rating", [-3, 4])
def test_a_rated_life_is_valued_as_an_older_one(gompertz, rating):
    scale = ImprovementScale(rates=np.linspace(0.02, 0, 71), ages=AGES)
    basis = from_scale({"a": gompertz(), "b": gompertz()}, scale)
    assert_allclose(annuities(basis.adjusted(age_rating=rating)), annuities(basis, 65 + rating), rtol=1e-12)
    mixed = basis.adjusted(age_rating={"b": rating})
    assert_allclose(annuities(mixed), [annuities(basis)[0], annuities(basis, 65 + rating)[1]], rtol=1e-12)
    assert f"{rating} for b" in repr(mixed)


def test_a_scale_is_compounded_forwards_and_backwards(gompertz):
    table, falls = gompertz(), np.random.default_rng(1).uniform(-0.01, 0.03, (51, 10))
    basis = from_scale(table, ImprovementScale(rates=falls, ages=range(55, 106), years=range(2011, 2021)))
    assert basis.ages[0] == 55
    assert_allclose(basis.q(age=65, year=2018), table.qx[15] * np.prod(1 - falls[10, 5:8]))
    assert_allclose(basis.q(age=65, year=2010), table.qx[15] / np.prod(1 - falls[10, :5]))
    later = np.prod(1 - falls[-1, 5:]) * (1 - falls[-1, -1]) ** 10
    assert_allclose(basis.q(age=110, year=2030), table.qx[60] * later)
    assert_allclose(basis.improvement_scale().rates[:51, :10], falls, atol=1e-12)
    with pytest.raises(SettingError, match="No years 2009"):
        basis.q(age=65, year=2009)


def test_a_table_and_a_scale_must_meet(gompertz):
    with pytest.raises(DataError, match="do not overlap"):
        from_scale(gompertz(), ImprovementScale(rates=[0.01] * 20, ages=range(20)))
    with pytest.raises(DataError, match="2016-2019 are unknown"):
        from_scale(gompertz(), ImprovementScale(rates=np.zeros((71, 2)), ages=AGES, years=[2020, 2021]))
    with pytest.raises(SettingError, match="base_year"):
        from_scale(gompertz(year=None), ImprovementScale(rates=np.zeros(71), ages=AGES))
    with pytest.raises(DataError, match="percentages"):
        ImprovementScale(rates=[1.5] * 71, ages=AGES)
    with pytest.warns(pm.ProjectionWarning, match="table is male but its scale is female"):
        from_scale(gompertz(sex="male"), ImprovementScale(rates=np.zeros(71), ages=AGES, sex="female"))


def test_a_basis_is_saved_with_its_adjustments(gompertz, tmp_path):
    scale = ImprovementScale(rates=np.full(71, 0.01), ages=AGES)
    basis = from_scale({"male": gompertz(), "female": gompertz(0.7)}, scale)
    basis = basis.adjusted(multiplier=0.9, age_rating={"male": 1}).select(sex="male")
    pm.save(basis, tmp_path / "basis.projmort")
    for copy in (pm.load(tmp_path / "basis.projmort"), pickle.loads(pickle.dumps(basis))):
        assert copy.settings == basis.settings
        assert_allclose(annuities(copy), annuities(basis), rtol=0)


def test_an_open_interval_is_spread_so_that_the_oldest_lives_are_paid(gompertz):
    short = pm.LifeTable.from_rates(gompertz().mx[:51], ages=range(50, 101))
    basis = from_table(short, base_year=2019)
    assert_allclose(basis.life_expectancy(ages=[65, 100], years=[2020]).mean(), short.ex[[15, 50]], rtol=1e-6)
    assert annuities(basis, 100) > 2.5


def test_mp_style_refuses_a_percentage_and_a_year_outside_the_scale():
    scale = ImprovementScale(rates=np.zeros((71, 2)), ages=AGES, years=[2020, 2021])
    with pytest.raises(SettingError, match=r"long_term_rate=0\.0135"):
        pm.bases.mp_style(scale, last_year=2021, long_term_rate={62: 1.35})
    with pytest.raises(SettingError, match="2020-2021"):
        pm.bases.mp_style(scale, last_year=2016, long_term_rate=0.01)
