"""`socmap check`."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="The configuration file.")],
    overrides: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Change a key, as in grid.resolution=30."),
    ] = None,
) -> None:
    """Report every problem in the inputs at once, without mapping."""
    from socmap.cli.printing import show_warnings
    from socmap.jobs.check import check_inputs

    verdict = check_inputs(config, overrides or ())
    show_warnings(verdict.warnings)
    for message in verdict.errors:
        typer.echo(f"Error: {message}", err=True)
    typer.echo("\n".join(verdict.lines()))
    if verdict.errors:
        raise typer.Exit(2)
