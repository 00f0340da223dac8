"""`socmap change`."""

from itertools import takewhile
from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from typer.core import TyperCommand

from socmap.cli.printing import show


def detectable(value: float | None) -> float | None:
    if value is not None and not 1e-9 <= abs(value) <= 1e9:
        raise typer.BadParameter(f"{value:g} is not a change that could be detected.")
    return value


def _rule_or_mass(text: str) -> Any:
    try:
        return text if text in ("auto", "before", "after", "lighter", "heaviest") else float(text)
    except ValueError:
        raise typer.BadParameter(
            f"{text!r} is not auto, before, after, lighter, heaviest or a mass in t/ha.",
            param_hint="--reference-mass",
        ) from None


class Parser(TyperCommand):
    """Lets --control take a path for each campaign, where an option has a fixed number."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        def is_path(word: str) -> bool:
            return not word.startswith("--")

        if args.count("--control") == 1:
            start = args.index("--control")
            campaigns = max(2, len(list(takewhile(is_path, args))))
            paths = list(takewhile(is_path, args[start + 1 :]))
            # The project's surveys may also come last, straight after the controls'.
            paths = (
                paths[:campaigns]
                if is_path(args[0]) or len(paths) < 4
                else paths[: len(paths) // 2]
            )
            repeated = [word for path in paths for word in ("--control", path)] or ["--control"]
            args = [*args[:start], *repeated, *args[start + 1 + len(paths) :]]
        return super().parse_args(ctx, args)


def command(
    surveys: Annotated[
        list[Path],
        typer.Argument(help="Two or more surveys in order of time: configurations or runs."),
    ],
    paired: Annotated[
        bool | None,
        typer.Option(
            "--paired/--unpaired",
            help="Whether sites were revisited. Default: paired if half the names recur.",
        ),
    ] = None,
    by: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN", help="Also group by this column; may be repeated."),
    ] = None,
    control: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="SURVEYS", help="The control sites' survey in each campaign, to net out."
        ),
    ] = None,
    years: Annotated[
        float | None,
        typer.Option(
            min=0.01, max=200, help="From the first survey to the last. Default: from their dates."
        ),
    ] = None,
    lab_error: Annotated[
        float | None,
        typer.Option(
            min=0, max=50, metavar="PERCENT", help="The sd of a bias between the laboratories."
        ),
    ] = None,
    probability: Annotated[
        float,
        typer.Option(
            min=0.5, max=0.9999, help="That the change exceeds what the deduction leaves."
        ),
    ] = 0.667,
    reference_mass: Annotated[
        str,
        typer.Option(
            metavar="RULE",
            help="Whose soil mass the equivalent-mass stocks refer to: before, after, lighter, "
            "heaviest, or a mass in t/ha. `auto` is before, as far as the later cores reach.",
        ),
    ] = "auto",
    mass_basis: Annotated[
        Literal["fine_earth", "mineral"],
        typer.Option(help="Of the equivalent mass. `mineral` leaves out the organic matter."),
    ] = "fine_earth",
    interpolation: Annotated[
        Literal["linear", "spline", "cubic"],
        typer.Option(help="Of carbon inside an increment. `spline` is monotone, `cubic` natural."),
    ] = "spline",
    rate: Annotated[
        float | None,
        typer.Option(callback=detectable, help="Give the years to detect this change per year."),
    ] = None,
    target: Annotated[
        float | None,
        typer.Option(callback=detectable, help="Give the sites needed to detect this change."),
    ] = None,
    alpha: Annotated[
        float, typer.Option(min=0.0001, max=0.5, help="Two-sided significance.")
    ] = 0.05,
    power: Annotated[float, typer.Option(min=0.5, max=0.9999, help="Power, for the MDD.")] = 0.9,
    correlation: Annotated[
        float | None,
        typer.Option(
            min=-1,
            max=1,
            help="Of two runs' errors, for the change map. Default: from revisited sites, else 0.",
        ),
    ] = None,
    workers: Annotated[int | None, typer.Option(min=1, help="Threads for the change map.")] = None,
    output: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")] = Path(
        "change"
    ),
) -> None:
    """The change in stock between surveys, and what they could detect.

    Stocks, --rate and --target are in the `stock.unit` of the first survey.
    """
    from socmap.jobs.change.job import ChangeSettings, compare_surveys
    from socmap.monitoring.accounting import Accounting
    from socmap.monitoring.change import Detection

    settings = ChangeSettings(
        paired=paired,
        by=tuple(by or ()),
        reference_mass=_rule_or_mass(reference_mass),
        mass_basis=mass_basis,
        interpolation=interpolation,
        lab_error_pct=lab_error,
        detection=Detection(alpha, power, rate, target),
        correlation=correlation,
        workers=workers,
        control=tuple(control or ()),
        accounting=Accounting(probability, years),
    )
    show(compare_surveys(surveys, settings, output))
