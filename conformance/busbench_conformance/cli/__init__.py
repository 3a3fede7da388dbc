"""The `busbench` command. Each subcommand is a module here that defines `command`.

A subcommand imports only click at its top, so that `--help` is quick, and returns its exit status.
"""

import atexit
import gc
import importlib
import io
import os
import sys
from collections.abc import Sequence

import click


class _Commands(click.Group):
    """Imports a subcommand when it is asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        files = os.listdir(os.path.dirname(__file__))
        return sorted(name[:-3] for name in files if name.endswith(".py") and not name.startswith("_"))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        command: click.Command = importlib.import_module(f"{__name__}.{cmd_name}").command
        return command


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="busbench")
def busbench() -> None:
    """A conformance bench for fieldbus masters and devices. Start with `busbench demo`.

    \b
    Exit status: 0 something passed and nothing failed; 1 a requirement failed;
    2 bad input or usage; 3 a bench error, or nothing could be judged.
    """


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status. An error is a line or two, never a traceback."""
    if arguments is None:
        # Imports and decoding make millions of objects that all stay; looking them over is wasted.
        gc.set_threshold(100_000, 20, 20)
        atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        # A Windows pipe has a code page that may lack the letters of a DUT's name.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        return int(busbench.main(arguments, prog_name="busbench", standalone_mode=False) or 0)
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
        return 2
    except click.UsageError as error:
        command = error.ctx.command_path if error.ctx else "busbench"
        return _refuse(f"{error.format_message()}\nSee '{command} --help'.", 2)
    except click.Abort:
        return _refuse("Interrupted.", 3)
    except Exception as error:
        from busbench.errors import BenchError

        if os.environ.get("BUSBENCH_DEBUG"):
            raise
        if isinstance(error, BenchError):
            return _refuse(str(error), error.exit_status)
        return _refuse(
            f"{type(error).__name__}: {error}\nThis is a fault of busbench; BUSBENCH_DEBUG=1 shows where.", 3
        )


def _refuse(message: str, status: int) -> int:
    print(f"busbench: {message}", file=sys.stderr)
    return status
