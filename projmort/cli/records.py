"""What `experience` and `value` share: the flags for reading a file of people, and the files of `--basis`."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any, ClassVar

import projmort as pm
from projmort.cli import values
from projmort.cli.messages import reading
from projmort.cli.options import flag
from projmort.data.labels import sex_of
from projmort.data.strata import SEXES
from projmort.errors import SeveralSexesError

_DEMO_AGES = range(45, 90)

BasisSheet = Annotated[str | None, flag("NAME", "A life table's sheet, or the position of its table.")]


@dataclass(frozen=True, kw_only=True)
class RecordFlags:
    heading: ClassVar[str] = "Reading the file of people"
    columns: Annotated[list[str] | None, flag("OURS=THEIRS", "Name a column, such as amount=pay.")] = None
    date_order: Annotated[str | None, flag("dmy|mdy|ymd", "The order of dates, if it is in doubt.")] = None
    decimal: Annotated[str | None, flag("MARK", "The decimal mark, if it is in doubt.")] = None
    encoding: Annotated[str | None, flag("NAME", "The text encoding, if it is in doubt.")] = None
    sheet: Annotated[str | None, flag("NAME", "The sheet, if several hold people.")] = None

    def reading(self) -> dict[str, Any]:
        """The options of `read_records`."""
        return {**vars(self), "columns": values.single_pairs("--columns", self.columns, "amount=pay") or None}


def basis_files(texts: list[str]) -> dict[str, str]:
    """The files of `--basis`."""
    return values.files("--basis", texts)


def loaded(files: dict[str, str], sheet: str | None = None) -> Any:
    """Whatever was saved, or a life table, or life tables by sex or group."""
    read = partial(pm.read_life_table, sheet=values.sheet(sheet))
    with reading("basis", "In --basis: "):
        if "" not in files:
            return {key: read(path, sex=sex_of(key.partition(":")[0])) for key, path in files.items()}
        if Path(files[""]).suffix.lower() == ".projmort":
            return pm.load(files[""])
        try:
            return read(files[""])
        except SeveralSexesError:
            return {sex: read(files[""], sex=sex) for sex in SEXES}


def demo_projection(paths: int) -> pm.Projection:
    fit = pm.fit(pm.datasets.synthetic_deciles("both").select(ages=_DEMO_AGES))
    return pm.simulate(fit, paths=paths, seed=1)
