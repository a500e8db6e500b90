"""Which file, sheet or column holds the deaths, the exposures or the rates."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from projmort._advice import Argument, Message
from projmort.data import labels
from projmort.data.grid import Notes
from projmort.errors import DataError, LifeTableError, SettingError
from projmort.io.reading import publishers, rows, sources
from projmort.io.reading.containers import files
from projmort.io.reading.containers.files import PathLike
from projmort.io.reading.containers.sheets import Sheet
from projmort.io.reading.tables.finding import Table
from projmort.io.reading.tables.headers import VALUE, Vocabulary

# The three kinds of number, each with its measures in order of preference.
_KINDS = {
    "deaths": ("deaths",),
    "exposure": ("exposure", "initial_exposure"),
    "rates": ("rates", "probabilities"),
}
_KIND_OF = {measure: kind for kind, measures in _KINDS.items() for measure in measures}

Sheets = str | int | Mapping[str, str | int] | None
_Held = dict[str, list[Table]]


def gather(
    path: PathLike,
    paths: Mapping[str, PathLike],
    sheet: Sheets,
    vocabulary: Vocabulary,
    encoding: str | None,
    notes: Notes,
) -> _Held:
    """The two measures to read, each with the tables that hold it."""
    opened: dict[str, list[Sheet]] = {}
    for given in (path, *paths.values()):
        if str(given) not in opened:
            opened[str(given)] = sources.open_sheets(
                *files.load(given), vocabulary, encoding, notes, publishers.locate
            )
    everything = [page for pages in opened.values() for page in pages]
    held: _Held = {}
    if isinstance(sheet, Mapping):
        if len(sheet) > 2 or not sheet.keys() <= _KIND_OF.keys():
            raise SettingError(
                f"sheet must map one or two of {', '.join(_KIND_OF)} to sheets, not {dict(sheet)!r}."
            )
        for measure, name in sheet.items():
            pages = opened[str(paths.get(_KIND_OF[measure], path))]
            if (page := sources.named(pages, name)) is None:
                raise sources.no_such_sheet(pages, name)
            held |= _holding([page], _KIND_OF[measure], measure, vocabulary, notes)
    elif sheet is not None:
        chosen = {name: page for name, pages in opened.items() if (page := sources.named(pages, sheet))}
        if not chosen:
            raise sources.no_such_sheet(everything, sheet)
        opened |= {name: [page] for name, page in chosen.items()}
    for kind, given in paths.items():
        if kind not in map(_KIND_OF.get, held):
            held |= _holding(opened[str(given)], kind, kind, vocabulary, notes)
    if len(paths) == 2 and str(path) not in map(str, paths.values()):
        raise SettingError("Any two of deaths, exposures and rates are enough. Leave out exposure or rates.")
    if len(held) < 2:
        held = _from_main_file(opened[str(path)], held, vocabulary, notes)
    if len({_KIND_OF[measure] for measure in held}) != 2 or len(held) != 2:
        raise SettingError(f"Give two of deaths, exposures and rates, not {' and '.join(held)}.")
    for measure, tables in held.items():
        if len(tables) > 1:
            sources.refuse_rival_sheets(tables, rows.describe(measure))
        for table in tables:
            notes.add(f"Layout of {table.sheet.source}: {table.layout.name or _shape(table)}.")
    sources.require_mapped([table for tables in held.values() for table in tables], vocabulary)
    return {measure: held[measure] for measure in _KIND_OF if measure in held}


def _shape(table: Table) -> str:
    across = " and ".join(dict.fromkeys(role for heading, _ in table.values for role in heading.tags))
    return f"a plain table, with {f'the {across} across' if across else 'a row for each cell'}"


def _tables(pages: Sequence[Sheet], vocabulary: Vocabulary, notes: Notes) -> list[Table]:
    found = [
        sources.with_sheet_labels(table)
        for table in sources.find_tables(pages, vocabulary, notes, publishers.find)
    ]
    for table in found:
        names = {labels.key(heading.name) for heading, _ in table.labels + table.values}
        if (
            "lx" in names
            and names & {"qx", "mx", "dx"}
            and not vocabulary.columns.keys() & {"deaths", "exposure"}
        ):
            raise LifeTableError(
                f"{table.sheet.file} is a life table, not deaths and exposures. Use read_life_table."
            )
    return found


def _by_measure(tables: Sequence[Table], kind: str, vocabulary: Vocabulary) -> _Held:
    """The tables that hold the preferred measure of a kind: that named in `columns`, or else the first."""
    for measure in sorted(_KINDS[kind], key=lambda measure: measure not in vocabulary.columns):
        if found := [table for table in tables if measure in sources.measures_of(table)]:
            return {measure: found}
    return {}


def _holding(pages: Sequence[Sheet], kind: str, measure: str, vocabulary: Vocabulary, notes: Notes) -> _Held:
    """The tables of a file or sheet that the caller says holds this measure."""
    tables = _tables(pages, vocabulary, notes)
    named = []
    for table in tables:
        stated = sources.stated_measure(table, vocabulary)
        # A title such as 'Deaths by decile' may head both sheets; only a firm statement overrules the caller.
        firm = len(tables) > 1 or table.layout.holds
        agrees = stated and _KIND_OF[stated] == kind and measure == kind
        named.append(sources.with_measure(table, stated if stated and (firm or agrees) else measure))
    if measure != kind and (found := [table for table in named if measure in sources.measures_of(table)]):
        return {measure: found}
    if held := _by_measure(named, kind, vocabulary):
        return held
    there = (
        " and ".join(sorted(map(rows.describe, sources.measures_of(named[0]))))
        or "no numbers that were recognised"
    )
    raise DataError(
        f"{named[0].sheet.source} was given for the {kind}, but holds {there} (its columns are "
        f"{named[0].names}). Check which file is which, or name the column with ",
        Argument("columns", {kind: ...}),
        ".",
    )


def _from_main_file(pages: Sequence[Sheet], held: _Held, vocabulary: Vocabulary, notes: Notes) -> _Held:
    """Add what is still needed from the first file."""
    tables, have = [], {_KIND_OF[measure] for measure in held}
    taken = [table for found in held.values() for table in found]
    for table in _tables(pages, vocabulary, notes):
        if VALUE in sources.measures_of(table):
            if any(table.sheet is other.sheet for other in taken):
                continue
            table = sources.with_measure(table, _unnamed_measure(table, taken, have, vocabulary, notes))
        tables.append(table)
    for kind in _KINDS:
        if len(held) < 2 and kind not in have:
            held = held | _by_measure(tables, kind, vocabulary)
    if len(held) == 2:
        return held
    table = tables[0] if tables else next(iter(held.values()))[0]
    there = sorted({rows.describe(m) for each in tables for m in sources.measures_of(each) - {VALUE}})
    holds = f"holds only {' and '.join(there)}" if there else "has no column known as deaths or exposure"
    if have:
        fix = Message(
            "Give the file of deaths first, and the other as ",
            Argument("exposure"),
            " or ",
            Argument("rates"),
        )
    elif len(tables) > 1 and not there:
        fix = Message("Say which sheet is which, as ", Argument("sheet", {"deaths": ..., "exposure": ...}))
    elif there == ["deaths"] or not there:
        fix = Message(
            "Give the exposures in a second file with ",
            Argument("exposure"),
            ", or the death rates with ",
            Argument("rates"),
        )
    else:
        fix = Message("Give the file of deaths first, and this one as ", Argument(_KIND_OF[next(iter(held))]))
    raise (LifeTableError if there == ["probabilities"] else DataError)(
        f"{table.sheet.file} {holds}, and two of deaths, exposure and rates are needed. ",
        fix,
        f". If they are among its columns ({table.names}), name them, as ",
        Argument("columns", {"deaths": ..., "exposure": ...}),
        ".",
    )


def _hint(table: Table, vocabulary: Vocabulary) -> str | None:
    return sources.stated_measure(table, vocabulary) or vocabulary.measure_in(Path(table.sheet.file).stem)


def _unnamed_measure(
    table: Table, taken: Sequence[Table], have: set[str], vocabulary: Vocabulary, notes: Notes
) -> str:
    """What the first file's numbers are, when its header does not say. `have` is what the second holds."""
    hint, source = _hint(table, vocabulary), table.sheet.source
    if not have or (hint and table.layout.holds):
        return hint or VALUE
    if hint and _KIND_OF[hint] not in have:
        if hint != "deaths" and not sources.stated_measure(table, vocabulary):
            notes.announce(f"Going by its name, {source} was read as {rows.describe(hint)}.")
        return hint
    if hint and any(_hint(other, vocabulary) == "deaths" for other in taken):
        # The two files are swapped, which the caller is then told.
        return hint
    measure = "exposure" if "deaths" in have else "deaths"
    if "rates" in have:
        notes.announce(
            Message(
                f"{source} does not say what it holds, and was read as deaths. If it holds exposures, pass it "
                "as ",
                Argument("exposure"),
                " too.",
            )
        )
    elif hint:
        notes.announce(
            f"The title or name of {source} speaks of {rows.describe(hint)}, but it was read as {measure}."
        )
    return measure
