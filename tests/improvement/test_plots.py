import numpy as np
import pytest
from matplotlib.figure import Figure

import projmort as pm
from projmort.errors import SettingError


@pytest.fixture
def ax():
    return Figure().add_subplot()


def test_the_map_shows_one_group_about_zero(groups, ax):
    found = pm.improvement.from_rates(groups).rolling(3)
    mesh = pm.plot.improvement_map(found, ax=ax, group=5).collections[0]
    np.testing.assert_allclose(mesh.get_array(), found.values[1].T)
    assert mesh.norm.vmin == -mesh.norm.vmax
    assert [text.get_text() for text in ax.texts] == ["Synthetic data"]
    assert pm.plot.improvement_map(found, ax=ax, group=5, limit=0.05).collections[1].norm.vmax == 0.05
    with pytest.raises(SettingError, match="Name one group"):
        pm.plot.improvement_map(found, ax=ax)


def test_the_profile_shows_the_means_and_their_graduation(groups, ax):
    found, years = pm.improvement.from_rates(groups), range(2010, 2020)
    points, curve, _ = pm.plot.improvement_by_age(found, ax=ax, groups=[9], years=iter(years)).lines
    np.testing.assert_allclose(points.get_ydata(), found.values[2, -10:].mean(axis=0))
    np.testing.assert_allclose(curve.get_ydata(), found.by_age(years=years).iloc[:, 2])


def test_the_series_shows_the_years_and_their_rolling_mean(small, ax):
    found = pm.improvement.from_rates(small, statistic="II")
    points, curve, _ = pm.plot.improvement_by_year(found, ax=ax, window=5).lines
    np.testing.assert_allclose(curve.get_ydata(), np.convolve(points.get_ydata(), np.ones(5) / 5, "valid"))
    assert curve.get_xdata()[0] == 2004


def test_labels_stay_text(small, ax):
    data = pm.MortalityData.combine({r"$\bad$": small, "_b": small})
    pm.plot.improvement_by_year(pm.improvement.from_rates(data), ax=ax).figure.draw_without_rendering()
    assert len(ax.get_legend().get_texts()) == 2
    with pytest.raises(SettingError, match="from_rates"):
        pm.plot.improvement_by_age(data)
