"""Limits, far above real use, that turn a mistaken input into a quick refusal."""

from projmort.errors import LimitError

FILE_BYTES = 1 << 30
UNPACKED_BYTES = 1 << 30
FIELDS = 50_000_000
COLUMNS = 16_384
XML_TAGS = 2_000_000
MANIFEST_BYTES = 16 << 20
CELLS = 20_000_000
COEFFICIENTS = 200_000
BLOCK_ENTRIES = 100_000_000
PATHS = 1_000_000
HORIZON = 300
PATH_YEARS = 50_000_000
ARRAY_VALUES = 1_000_000_000


def require(what: str, size: int, limit: int, fix: str) -> None:
    if size > limit:
        raise LimitError(f"{what} is {size:,}, above the limit of {limit:,}. ", fix)
