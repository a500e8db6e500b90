"""The command line. It turns arguments into calls of the library, and results into text."""

import atexit
import gc
import io
import sys
from collections.abc import Sequence
from importlib import import_module
from pkgutil import iter_modules

from projmort.cli import commands
from projmort.cli.app import app

_OBJECTS_BETWEEN_COLLECTIONS = 100_000

for _command in iter_modules(commands.__path__, f"{commands.__name__}."):
    import_module(_command.name)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run one command, and exit with its status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A label that the terminal cannot show must not end the command.
            stream.reconfigure(errors="backslashreplace")
    if arguments is None:
        # The process is ours. Most of its objects are the libraries' own, and searching them for garbage, again and
        # again and at the exit, takes a tenth of the time.
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        atexit.register(gc.freeze)
    words = list(sys.argv[1:] if arguments is None else arguments)
    app(words, prog_name="projmort", obj=["projmort", *words])
