"""The application, to which each module of `commands` adds its own."""

from typing import Annotated

import typer

import projmort as pm

app = typer.Typer(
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
