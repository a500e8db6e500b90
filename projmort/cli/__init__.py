"""The command line. It turns arguments into calls of the library, and results into text."""

import io
import sys
from collections.abc import Sequence
from importlib import import_module
from pkgutil import iter_modules

from projmort.cli import commands
from projmort.cli.app import app

for _command in iter_modules(commands.__path__, f"{commands.__name__}."):
    import_module(_command.name)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run one command, and exit with its status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A label that the terminal cannot show must not end the command.
            stream.reconfigure(errors="backslashreplace")
    words = list(sys.argv[1:] if arguments is None else arguments)
    app(words, prog_name="projmort", obj=["projmort", *words])
