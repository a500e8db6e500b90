"""The flags for reading a file of people, which `experience` and `value` share."""

from dataclasses import dataclass
from typing import Annotated, Any

from projmort.cli import values
from projmort.cli.options import flag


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
