"""`socmap gather`."""

from pathlib import Path
from typing import Annotated

import typer

from socmap.cli.printing import show


def command(
    area: Annotated[
        Path, typer.Argument(metavar="AREA", help="Polygons, a raster, or a table of sites.")
    ],
    crs: Annotated[
        str | None,
        typer.Option("--crs", metavar="CRS", help="The system of a table's coordinates."),
    ] = None,
    layers: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAMES",
            help="Some of dem,land_cover,sentinel2,soilgrids. Default: all, or none with --url.",
        ),
    ] = None,
    soilgrids: Annotated[
        list[str] | None,
        typer.Option(metavar="NAMES", help="Such as clay_0-5cm,bdod_5-15cm. Default: ocs_0-30cm."),
    ] = None,
    margin: Annotated[
        float, typer.Option(metavar="METRES", help="Land to add on every side.")
    ] = 2000,
    source: Annotated[
        list[str] | None,
        typer.Option(metavar="LAYER=URL", help="Take a layer from a mirror. May be repeated."),
    ] = None,
    url: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=URL",
            help="Take a window of any cloud-optimised GeoTIFF. May be repeated.",
        ),
    ] = None,
    scale: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=FACTOR", help="Replaces the scale that a --url's file states."),
    ] = None,
    credit: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=TEXT", help="The credit that the report gives a --url."),
    ] = None,
    output: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")] = Path(
        "gathered"
    ),
) -> None:
    """Download an open DEM, land cover, satellite bands and SoilGrids, for up to 50,000 km2."""
    from socmap.engine.progress import Progress
    from socmap.jobs.gather.area import read_area
    from socmap.jobs.gather.job import gather
    from socmap.jobs.gather.options import choose_sources, own_layers

    own = own_layers(url or [], scale or [], credit or [])
    requests = choose_sources(layers or [], soilgrids or [], source or [], own)
    show(gather(read_area(area, crs, margin), requests, output, Progress()))
