from dataclasses import dataclass

import pytest

import projmort as pm
from projmort.cli import main


@dataclass
class Ended:
    status: int
    out: str
    err: str


@pytest.fixture
def projmort(capsys, tmp_path, monkeypatch):
    """Run a command line, in an empty folder. Words after the first argument are passed whole."""
    monkeypatch.chdir(tmp_path)

    def call(line, *words):
        with pytest.raises(SystemExit) as ended:
            main([*line.split(), *map(str, words)])
        return Ended(ended.value.code, *capsys.readouterr())

    return call


@pytest.fixture(scope="session")
def deciles():
    data = pm.datasets.synthetic_deciles()
    return data.select(groups=data.groups[::9])


@pytest.fixture
def data(deciles, tmp_path):
    """Two groups at ages 60-89, as read from data.csv, which does not say that they are synthetic."""
    deciles.select(ages=range(60, 90)).to_frame().to_csv(tmp_path / "data.csv", index=False)
    return pm.read(tmp_path / "data.csv")
