"""What `experience` and `value` share: the flags for reading a file of people, and the files of `--basis`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import projmort as pm
from projmort.cli import values
from projmort.cli.options import flag
from projmort.data.labels import sex_of

_DEMO_AGES = range(45, 90)


@dataclass(frozen=True, kw_only=True)
class RecordFlags:
    columns: Annotated[list[str] | None, flag("OURS=THEIRS", "Name a column, such as amount=pay.")] = None
    date_order: Annotated[str | None, flag("dmy|mdy|ymd", "The order of dates, if it is in doubt.")] = None
    decimal: Annotated[str | None, flag("MARK", "The decimal mark, if it is in doubt.")] = None
    encoding: Annotated[str | None, flag("NAME", "The text encoding, if it is in doubt.")] = None
    sheet: Annotated[str | None, flag("NAME", "The sheet, if several hold people.")] = None

    def reading(self) -> dict[str, Any]:
        """The options of `read_records`."""
        return {**vars(self), "columns": values.single_pairs("--columns", self.columns, "amount=pay") or None}


def basis_files(texts: list[str]) -> dict[str, str]:
    """By sex or group, or one under an empty name."""
    if len(texts) == 1 and ("=" not in texts[0] or Path(texts[0]).is_file()):
        return {"": texts[0]}
    return values.single_pairs("--basis", texts, "female=women.xml")


def loaded(files: dict[str, str]) -> Any:
    """Whatever was saved, or a life table, or life tables by sex or group."""
    if "" not in files:
        return {key: pm.read_life_table(path, sex=sex_of(key)) for key, path in files.items()}
    return (
        pm.load(files[""]) if Path(files[""]).suffix.lower() == ".projmort" else pm.read_life_table(files[""])
    )


def demo_projection(paths: int) -> pm.Projection:
    fit = pm.fit(pm.datasets.synthetic_deciles("both").select(ages=_DEMO_AGES))
    return pm.simulate(fit, paths=paths, seed=1)
