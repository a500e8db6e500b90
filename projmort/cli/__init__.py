"""The command line. It turns arguments into calls of the library, and results into text."""

import io
import sys
from collections.abc import Sequence

from projmort.cli.commands import app


def main(arguments: Sequence[str] | None = None) -> None:
    """Run one command, and exit with its status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A label that the terminal cannot show must not end the command.
            stream.reconfigure(errors="backslashreplace")
    words = list(sys.argv[1:] if arguments is None else arguments)
    app(words, prog_name="projmort", obj=["projmort", *words])
