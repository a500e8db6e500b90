"""The first sheet of a command's workbook."""

from collections.abc import Iterable, Mapping

import pandas as pd

from projmort.report.page import Invocation


def about(
    invocation: Invocation,
    settings: Mapping[str, object],
    summary: Iterable[str],
    notes: Iterable[object] = (),
) -> pd.DataFrame:
    """What was found, what to check, and how to repeat it."""
    record = invocation.record(settings)
    rows = [("data", "Synthetic: they describe no real people.")] * record["synthetic"]
    rows += [("summary", line) for line in summary]
    rows += [("warning", line) for line in invocation.warnings()]
    rows += [("note", invocation.worded(note)) for note in notes]
    rows += [(name, str(value)) for name, value in settings.items() if value is not None]
    rows += [("command", record["command"]), ("projmort", record["versions"]["projmort"])]
    return pd.DataFrame(rows, columns=["item", "value"])
