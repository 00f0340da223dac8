"""The `socmap` program: finds the commands, and turns errors into messages and exit statuses."""

import atexit
import gc
import importlib
import pkgutil
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from socmap._version import __version__
from socmap.cli import commands
from socmap.cli.console import plain_console
from socmap.exceptions import InputError, SocmapError

_LISTED_FIRST = ("run", "demo", "init", "check")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"socmap {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    """Maps of soil organic carbon stock, with their errors."""


def build_app() -> typer.Typer:
    app = typer.Typer(
        callback=_options,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    found = [module.name for module in pkgutil.iter_modules(commands.__path__)]
    for name in dict.fromkeys([*(name for name in _LISTED_FIRST if name in found), *found]):
        module = importlib.import_module(f"{commands.__name__}.{name}")
        command = module.command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name, cls=getattr(module, "Parser", None))(command)
    return app


def main(arguments: Sequence[str] | None = None) -> int:
    is_the_program = arguments is None
    if is_the_program:
        # The libraries' many objects are otherwise searched for cycles again and again, and once
        # more on leaving: a tenth of a small run.
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
    with plain_console():
        return _status_of(arguments)


def _status_of(arguments: Sequence[str] | None) -> int:
    try:
        build_app()(arguments, prog_name="socmap")
    except SystemExit as exit_:
        return int(exit_.code or 0)
    except SocmapError as error:
        print(f"Error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except ValueError as error:
        # An argument that a command put into a section of the configuration.
        from socmap.config.loading import explain_invalid

        if not (message := explain_invalid(error)):
            raise
        print(f"Error: {message}", file=sys.stderr)
        return 2
    except OSError as error:
        print(
            f"Error: {error}. Check the free disk space and the permissions, then run again: "
            "finished work is kept.",
            file=sys.stderr,
        )
        return 1
    return 0
