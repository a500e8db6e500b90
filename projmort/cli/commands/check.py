"""`projmort check`."""

from dataclasses import replace
from typing import Annotated

import typer

import projmort as pm
from projmort.cli import life_tables, text
from projmort.cli.app import app
from projmort.cli.messages import reported
from projmort.cli.options import (
    DataFlags,
    flag,
    with_sets,
)
from projmort.errors import ProjmortError, SeveralSexesError


@app.command()
@with_sets
def check(
    *,
    source: DataFlags,
    strict: Annotated[bool, flag(None, "Exit with status 3 if anything looks wrong.", "--strict")] = False,
) -> None:
    """Say how a file was understood, and what in it looks wrong."""
    with reported() as warnings:
        try:
            checks = {title: data.check() for title, data in _each_sex(source).items()}
        except ProjmortError as error:
            if not life_tables.meant(source, error):
                raise
            typer.echo(life_tables.described(source))
            if strict and warnings():
                raise typer.Exit(3) from None
            return
        typer.echo("\n\n".join(text.findings(title, found) for title, found in checks.items()))
        warnings.drop(finding.message for found in checks.values() for finding in found.findings)
    if strict and any(found.warnings for found in checks.values()):
        raise typer.Exit(3)


def _each_sex(source: DataFlags) -> dict[str, pm.MortalityData]:
    """A check need not choose between the sexes of a file: it can look at both."""
    try:
        return {"": source.read()}
    except SeveralSexesError:
        if source.sex is not None:
            raise
    return {
        f"{sex.capitalize()}s (--sex {sex})": replace(source, sex=sex).read() for sex in ("male", "female")
    }
