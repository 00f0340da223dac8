"""`socmap design`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from socmap.cli.commands.change import detectable
from socmap.cli.printing import show


def command(
    config: Annotated[Path, typer.Argument(help="A configuration; it needs no `samples`.")],
    strata: Annotated[
        str,
        typer.Option(
            metavar="KIND",
            help="land_use, soil, zones, compact:K for K equal areas, or covariates:K for K "
            "clusters of the covariates.",
        ),
    ],
    sites: Annotated[
        int | None, typer.Option(help="How many. Default: what --precision and --target need.")
    ] = None,
    reserve: Annotated[
        float,
        typer.Option(min=0, max=10, help="Reserve sites, as a share of each stratum's sites."),
    ] = 0.25,
    edge: Annotated[
        float,
        typer.Option(
            min=0,
            max=10_000,
            metavar="METRES",
            help="Keep sites this far from the edges of the area, its zones and class strata.",
        ),
    ] = 0,
    pilot: Annotated[
        Path | None,
        typer.Option(metavar="CONFIG", help="A survey or run that shows how much stocks vary."),
    ] = None,
    allocation: Annotated[
        Literal["proportional", "optimal"] | None,
        typer.Option(help="Of sites to strata. Default: optimal with --pilot, else proportional."),
    ] = None,
    precision: Annotated[
        float | None,
        typer.Option(min=0.01, max=100, help="Give the sites that fix the mean within this %."),
    ] = None,
    confidence: Annotated[float, typer.Option(min=0.5, max=0.9999, help="Of the precision.")] = 0.9,
    target: Annotated[
        float | None,
        typer.Option(callback=detectable, help="Give the sites needed to detect this change."),
    ] = None,
    alpha: Annotated[
        float, typer.Option(min=0.0001, max=0.5, help="Two-sided significance, for --target.")
    ] = 0.05,
    power: Annotated[float, typer.Option(min=0.5, max=0.9999, help="Power, for --target.")] = 0.9,
    cv: Annotated[
        float | None,
        typer.Option(
            min=1, max=500, help="Without a pilot: the stock's CV within a stratum, in %."
        ),
    ] = None,
    mean: Annotated[
        float | None, typer.Option(min=0.01, max=1e5, help="Without a pilot: the mean stock.")
    ] = None,
    seed: Annotated[
        int | None, typer.Option(min=0, max=2**31 - 1, help="Default: the configuration's.")
    ] = None,
    overrides: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Change a key, as in grid.resolution=10."),
    ] = None,
    workers: Annotated[int | None, typer.Option(min=1, help="Threads.")] = None,
    output: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")] = Path(
        "design"
    ),
) -> None:
    """Draw a stratified random sample, with reserve sites and files for the field.

    --target and --mean are in `stock.unit`, for the first of `stock.intervals`.
    """
    from socmap.config import load_config
    from socmap.jobs.design.job import DesignSettings, make_design
    from socmap.jobs.design.strata import Stratification
    from socmap.monitoring.change import Detection

    settings = DesignSettings(
        strata=Stratification.parse(strata),
        sites=sites,
        reserve=reserve,
        edge_m=edge,
        allocation=allocation or ("optimal" if pilot else "proportional"),
        pilot=pilot,
        cv_pct=cv,
        mean=mean,
        precision_pct=precision,
        confidence=confidence,
        detection=Detection(alpha, power, target=target),
        workers=workers,
    )
    keys = [*(overrides or ()), *([] if seed is None else [f"seed={seed}"])]
    show(make_design(load_config(config, keys), settings, output))
