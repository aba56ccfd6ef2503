"""The entry point of the `seiscal` program: its help, its version and its handling of errors."""

import atexit
import errno
import gc
import os
import sys
import warnings
from contextlib import suppress
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

import calibration.cli.command_registry  # noqa: F401
from calibration.cli.command_runner import COMMANDS, Heading
from instrument_sim.errors import InputError

_NO_SPACE = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)


class _GroupedHelp(TyperGroup):
    """List commands under headings in the help. Typer does so only with Rich, which is slow."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        for heading in Heading:
            summaries = {run.__name__: run.__doc__ or "" for run in COMMANDS[heading]}
            rows = [(name.ljust(width), text.split("\n")[0]) for name, text in summaries.items()]
            with formatter.section(heading):
                formatter.write_dl(rows)


app = typer.Typer(
    cls=_GroupedHelp,
    help="Emulate and calibrate seismographs, and turn old readings into magnitudes.",
    epilog="Each command has an example in its own help: seiscal gain --help\n\n"
    "Exit status: 0 done, 1 a check failed, 2 bad input.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for _heading in Heading:
    for _run in COMMANDS[_heading]:
        app.command()(_run)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"seiscal {version('seiscal')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


def main(arguments: list[str] | None = None) -> None:
    # The matrices are small: threads cost more to start and wake than they save.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(100_000)  # millions of cells and results are not garbage; look less often
    if arguments is None:  # the process is ours: spare its exit a search of all modules for garbage
        atexit.register(gc.freeze)
    usual = sys.unraisablehook

    def ignore_failed_writes(event: Any) -> None:
        """Pass on an unraisable error, unless it repeats a failed write that is reported once."""
        if not _is_no_space(event.exc_value) and event.exc_type.__name__ != "SerialisationError":
            usual(event)

    sys.unraisablehook = ignore_failed_writes
    try:
        message = _run_command(arguments)
        gc.collect()  # what the failure left open
    finally:
        sys.unraisablehook = usual
    with suppress(OSError):
        print("seiscal:", "".join(c if c.isprintable() else " " for c in message), file=sys.stderr)
    sys.exit(2)


def _run_command(arguments: list[str] | None) -> str:
    """Run the command, which exits by itself; if it is refused, return the error message."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # what matters to users is in each result's warnings
            app(arguments, prog_name="seiscal")
    except InputError as error:
        return error.message
    except MemoryError:
        return "out of memory. Split the input."
    except OSError as error:
        if not _is_no_space(error):
            raise
        from calibration.report.terminal import abandon_output

        abandon_output()
        return f"{error.filename or 'output'}: cannot be written ({error.strerror}). Free space."
    sys.exit(0)


def _is_no_space(error: BaseException | None) -> bool:
    return isinstance(error, OSError) and error.errno in _NO_SPACE
