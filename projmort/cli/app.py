"""The application, to which each module of `commands` adds its own."""

from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup
from typer.models import CommandFunctionType

import projmort as pm

# In the order of an actuary's work, which the help follows.
_ORDER = ("check", "run", "basis", "experience", "value", "capital", "inequality", "compare", "backtest")


class _Command(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        """The command's own flags, and then each shared set under its heading."""
        listed: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for each in self.get_params(ctx):
            if (record := each.get_help_record(ctx)) is not None:
                heading = getattr(each, "rich_help_panel", None) or "Options"
                listed.setdefault("Arguments" if each.param_type_name == "argument" else heading, []).append(
                    record
                )
        for heading, records in listed.items():
            if records:
                with formatter.section(heading):
                    formatter.write_dl(records)


class _Group(TyperGroup):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.commands = {name: self.commands[name] for name in _ORDER if name in self.commands} | dict(
            self.commands
        )


class _App(typer.Typer):
    def command(self, *names: Any, **options: Any) -> Callable[[CommandFunctionType], CommandFunctionType]:
        """Register a command, with its help under headings."""
        return super().command(*names, cls=_Command, **options)


app = _App(
    cls=_Group,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
)


def _version(asked: bool) -> None:
    if asked:
        typer.echo(f"projmort {pm.__version__}")
        raise typer.Exit


@app.callback()
def _projmort(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Stochastic mortality projection by deprivation group."""
