"""The entry point: finds the command, and turns every way of ending into a message and an exit status."""

import gc
import os
import signal
import sys
import warnings
from contextlib import suppress
from functools import partial
from importlib import import_module
from types import FrameType
from typing import Any, NoReturn

import click

from lazymhp import __version__
from lazymhp.errors import LazyMHPError, LazyMHPWarning, first_line
from lazymhp.spelling import spelling_for
from lazymhp.system.signals import STOP_SIGNALS

# In the order of use. Each is `command` in the module of its name, in making/ or asking/.
COMMANDS = {
    "preprocess": "Turn raw files into an event table.",
    "split": "Divide events into a training and a test table.",
    "train": "Fit a model to events.",
    "tune": "Search for the best settings, then fit with them.",
    "evaluate": "Score a model on events.",
    "export-embeddings": "Write each entity's vectors.",
    "simulate": "Draw events from a model.",
    "influence": "List who influences whom.",
    "bootstrap": "Give intervals for a model's main figures.",
    "factors": "List the top entities of each factor.",
    "similar": "List the entities most like one.",
    "predict": "Rank who acts next in each sequence.",
    "forecast": "Estimate how many more events will come.",
    "attribute": "Explain each event: background, or which parent.",
    "intensity": "Trace the rate of events through time.",
    "report": "Write the findings as one HTML page.",
    "info": "Describe a model or an event table.",
    "run": "Retrain and publish from one config, as from cron.",
}
_MAKING = {"preprocess", "split", "train", "tune", "simulate", "run"}


class LazyGroup(click.Group):
    """Imports only the command that is run."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in COMMANDS:
            folder = "making" if cmd_name in _MAKING else "asking"
            return import_module(f".{folder}.{cmd_name.replace('-', '_')}", __package__).command
        if ctx.resilient_parsing:
            return None
        from difflib import get_close_matches

        guesses = get_close_matches(cmd_name, COMMANDS, n=1, cutoff=0.5)
        ctx.fail(f"no such command {cmd_name!r}." + (f" Did you mean {guesses[0]!r}?" if guesses else ""))

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))


@click.group(
    cls=LazyGroup, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(__version__, prog_name="lazymhp", message="%(prog)s %(version)s")
def lazymhp() -> None:
    """Learn who influences whom from timestamped events.

    \b
    Example:
      lazymhp preprocess raw.tsv -o data.parquet
      lazymhp train data.parquet --dim 50
      lazymhp influence data.model.parquet --top 20
    """


class Stopped(BaseException):
    """A signal asked us to stop. It unwinds the stack, so that temporary files are removed."""

    def __init__(self, signal_number: int) -> None:
        self.exit_status = 128 + signal_number


def _stop(signal_number: int, _: FrameType | None) -> NoReturn:
    raise Stopped(signal_number)


def _show_warning(shown: set[str], message: Warning | str, *_: Any, **__: Any) -> None:
    """Print each distinct warning once, though reading a raw file and fitting it may both give it."""
    from .common import note

    note(f"warning: {message}", quiet=str(message) in shown)
    shown.add(str(message))


def _fail(message: str, status: int) -> int:
    with suppress(OSError):
        click.echo(f"error: {message}", err=True)
    return status


def run(arguments: list[str]) -> int:
    """Run one command line, and return its exit status."""
    try:
        with warnings.catch_warnings(), spelling_for("shell"):
            warnings.simplefilter("always", LazyMHPWarning)
            warnings.showwarning = partial(_show_warning, set())
            with lazymhp.make_context("lazymhp", list(arguments)) as context:
                lazymhp.invoke(context)
        sys.stdout.flush()
    except click.exceptions.Exit as end:
        return end.exit_code
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return error.exit_code
    except click.ClickException as error:
        where = getattr(error, "ctx", None)
        hint = f"\nSee `{where.command_path} --help`." if where else ""
        return _fail(error.format_message() + hint, error.exit_code)
    except LazyMHPError as error:
        return _fail(str(error), error.exit_status)
    except Stopped as stop:
        return stop.exit_status
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except BrokenPipeError:
        return 128 + signal.SIGPIPE
    except MemoryError:
        return _fail("out of memory. Use fewer factors (--dim), less data, or a machine with more memory.", 1)
    except ImportError as error:
        if "failed to map segment" not in str(error):
            raise
        return _fail("out of memory while loading libraries. Raise the limit on memory (ulimit -v).", 1)
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}." if error.filename else first_line(error), 1)
    return 0


def _fill_closed_streams() -> None:
    """Open /dev/null for any closed standard stream, or the first file that we open would take its place."""
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, mode))  # noqa: SIM115


def main() -> NoReturn:
    """Set up the process, run the command line, and exit with its status."""
    _fill_closed_streams()
    for number in STOP_SIGNALS:
        # nohup's choice stands. But a script's `&` ignores SIGINT unasked, and `kill -INT` must still work.
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _stop)
    # Idle BLAS threads otherwise spin for a while on the cores that the kernels need.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "12")
    gc.set_threshold(100_000)  # imports make many objects and no garbage
    status = run(sys.argv[1:])
    gc.freeze()  # nor is a last collection worth the wait
    with suppress(OSError):
        sys.stderr.flush()
    try:
        sys.stdout.flush()
    except OSError:
        # Python would try the same flush at exit, and complain of it.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    # Every output is closed, and taking the libraries apart is slow. Dask and tracers need that.
    if not sys.modules.keys() & {"distributed", "coverage", "cProfile"}:
        os._exit(status)
    sys.exit(status)
