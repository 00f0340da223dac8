"""`socmap export`."""

from pathlib import Path
from typing import Annotated

import typer

from socmap.cli.printing import show
from socmap.exceptions import InputError


def command(
    run: Annotated[
        Path, typer.Argument(metavar="RUN", help="A run's output folder, or its configuration.")
    ],
    resolution: Annotated[
        str | None,
        typer.Option(
            metavar="SIZE",
            help="A new cell's side, in the system's unit, or like 30s for arc-seconds.",
        ),
    ] = None,
    crs: Annotated[
        str | None,
        typer.Option(
            "--crs", metavar="CRS", help="The new system, as EPSG:4326. By default, the run's."
        ),
    ] = None,
    by: Annotated[
        str | None,
        typer.Option(
            metavar="FIELD", help="Write a folder for each zone of this attribute in zones.field."
        ),
    ] = None,
    output: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")] = Path(
        "export"
    ),
) -> None:
    """Put a run's maps on another grid, keeping their totals, or in a folder for each zone."""
    from socmap.jobs.export.by_zone import export_by_zone
    from socmap.jobs.export.job import export_run

    if by is not None and (resolution or not crs):
        show(export_by_zone(run, by, crs, resolution, output))
    elif resolution is not None:
        show(export_run(run, crs, resolution, output))
    else:
        raise InputError(
            "Give --resolution for another grid, such as --resolution 100. With --by alone, the "
            "run's own grid is kept."
        )
