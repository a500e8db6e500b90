import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import projmort as pm
from projmort.errors import SettingError


def texts(ax):
    return [
        text.get_text() for text in [*ax.texts, *(ax.get_legend().get_texts() if ax.get_legend() else [])]
    ]


def test_laws_are_drawn_over_their_data(deciles):
    fits = pm.laws.fit(deciles.select(groups=[2, 9]), "makeham")
    ax = pm.plot.law(fits, ax=Figure().subplots())
    assert ax.lines[0].get_ydata() == pytest.approx(deciles.rates[1, -1, 30:90])
    assert ax.lines[3].get_ydata() == pytest.approx(fits[9].rates(range(30, 90)).to_numpy())
    assert texts(ax) == ["Synthetic data", "2", "9"]


def test_labels_stay_text():
    tables = [pm.LifeTable.from_rates([0.1, 0.0, 0.2, 0.3], label=label) for label in (r"$\nope$", "_b")]
    ax = pm.plot.life_table(tables, ax=Figure().subplots())
    ax.figure.draw_without_rendering()
    assert texts(ax) == [r"\$\nope\$", "_b"]


def test_parameters_by_year(deciles):
    data = deciles.select(groups=[5], years=range(2010, 2016))
    for fits in (pm.laws.fit_by_year(data, "gompertz"), pm.laws.brass(data)):
        panels = pm.plot.law_parameters(fits)
        assert pytest.approx(fits.params.to_numpy()) == np.array([ax.lines[0].get_ydata() for ax in panels]).T
        pyplot.close(panels[0].figure)
    with pytest.raises(SettingError, match="2 panels"):
        pm.plot.law_parameters(fits, ax=Figure().subplots())


def test_subpopulations():
    params = {"m0_1": 0.5, "share_1": 0.01, "beta_1": 0.0, "m0_2": 2e-5, "share_2": 0.99, "beta_2": 0.1}
    law = pm.laws.Law("gompertz-mixture", params)
    left, right = Figure().subplots(1, 2)
    assert pm.plot.subpopulations(law, ax=left).lines[1].get_ydata()[50] == pytest.approx(2e-5 * np.exp(5))
    assert pm.plot.subpopulation_shares(law, ax=right).lines[0].get_ydata()[0] == pytest.approx(0.01)
    with pytest.raises(SettingError, match="Only a gompertz-mixture"):
        pm.plot.subpopulations(pm.laws.Law("gompertz", {"B": 1e-5, "c": 1.1}))
