"""`socmap run`."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    config: Annotated[Path, typer.Argument(help="The YAML configuration.")],
    output: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write here, not to the configured folder.")
    ] = None,
    until: Annotated[
        str | None,
        typer.Option(
            metavar="STAGE",
            help="Stop after samples, grid, covariates, depth, surface, stock, errors, "
            "properties or totals.",
        ),
    ] = None,
    overrides: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Change a key, as in surface.trees=2000."),
    ] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Threads. Default: one per core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Work on this dask cluster.")
    ] = None,
    verbose: Annotated[bool, typer.Option("--verbose", help="Print every warning.")] = False,
) -> None:
    """Map carbon stocks or other soil properties, and their errors."""
    from socmap.cli.printing import show_run
    from socmap.config import load_config
    from socmap.engine.progress import Progress
    from socmap.pipeline.run import run_config

    settings = load_config(config, overrides or ()).writing_to(output)
    show_run(run_config(settings, Progress(), until, workers, scheduler), verbose)
