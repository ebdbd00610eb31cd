"""The command line. Commands import what they need when they run, so that `--help` is quick."""

import atexit
import gc
import io
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

from alphasieve._version import __version__
from alphasieve.cli import checking, inspecting, running, screening, sourcing, synthetic
from alphasieve.cli.setting_flags import Command
from alphasieve.errors import AlphasieveError, AlphasieveWarning

BAD_INPUT = 2

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
for command in (
    synthetic.demo,
    sourcing.fetch,
    sourcing.prepare,
    running.run,
    screening.screen,
    checking.check,
    inspecting.explain,
    inspecting.portfolio,
    inspecting.query,
    inspecting.diff,
    inspecting.stress,
    synthetic.replicate,
    synthetic.simulate,
    inspecting.settings,
):
    app.command(cls=Command, context_settings={"allow_extra_args": command is sourcing.prepare})(command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"alphasieve {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Build millions of accounting signals, trade each, and list those whose alphas are unlikely to be luck.

    Start with `alphasieve demo`.
    """


def main(arguments: list[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a scheduler's locale may be plain ASCII
    try:
        with warnings.catch_warnings(), _seldom_collecting():
            warnings.simplefilter("ignore", AlphasieveWarning)  # commands print them from the summary
            app(arguments, prog_name="alphasieve")
    except (AlphasieveError, OSError, MemoryError) as error:
        print(f"Error: {_message(error)}", file=sys.stderr)
        sys.exit(BAD_INPUT)


@contextmanager
def _seldom_collecting() -> Iterator[None]:
    """Imports and compiling make millions of lasting objects, which the collector would search in vain."""
    usual = gc.get_threshold()
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def _message(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return (
            "Out of memory. Use fewer --jobs or --variables; `alphasieve check` estimates what a run needs."
        )
    if isinstance(error, OSError):
        return f"{error}. Check the path, its permissions and the disk."
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in str(error))
