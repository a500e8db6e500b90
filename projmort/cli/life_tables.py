"""What `projmort check` says of a life table."""

from projmort.cli.messages import in_flags
from projmort.cli.options import DataFlags
from projmort.data import labels
from projmort.errors import LifeTableError, ProjmortError, SeveralSexesError
from projmort.io.reading.life_tables import is_life_table, read_life_table
from projmort.lifetable.table import LifeTable


def meant(source: DataFlags, error: ProjmortError) -> bool:
    """Whether a file that `read` refused with this error is to be checked as a life table."""
    if source.data is None or source.exposure or source.rates:
        return False
    return isinstance(error, LifeTableError) or is_life_table(source.data, source.encoding)


def described(source: DataFlags) -> str:
    """The table, or that of each sex."""
    options = source.reading()
    kept = {name: options[name] for name in ("where", "columns", "sheet", "decimal", "encoding")}

    def read(sex: str | None) -> str:
        return _lines(read_life_table(str(source.data), year=source.years, sex=sex, **kept))

    if labels.chosen_sex(source.sex, both=True) != "both":
        try:
            return read(source.sex)
        except SeveralSexesError:
            if source.sex is not None:
                raise
    return "\n\n".join(map(read, ("male", "female")))


def _lines(table: LifeTable) -> str:
    ages = sorted({int(table.ages[0]), *({65} & set(table.ages.tolist()))})
    try:
        lives = [f"Life expectancy at {age}: {table.life_expectancy(age):.2f}." for age in ages]
    except ProjmortError:
        lives = ["It stops with people still alive, so it gives no complete life expectancy."]
    notes = table.settings["notes"]
    assert isinstance(notes, tuple)
    points = [
        f"Layout: {table.settings['layout']}.",
        f"Ages {labels.age_range(table.ages, table.widths)}, sex {table.sex or 'not stated'}.",
        *lives,
        *map(in_flags, notes),
        "It can be read with projmort.read_life_table, but not fitted or projected.",
    ]
    heading = f"A {'SYNTHETIC ' * table.synthetic}life table, not deaths and exposures: {table.label}."
    return "\n  - ".join([heading, *points])
