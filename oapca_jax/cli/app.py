"""Parsing, set-up and exit status."""

import contextlib
import io
import signal
import sys
import traceback
from collections.abc import Callable, Sequence
from inspect import BoundArguments

from cyclopts import App, CycloptsError, Parameter

import oapca_jax
from oapca_jax.cli import compare, monitor, portfolio, sample, sweep, track, verify
from oapca_jax.cli.cache import mending_the_cache, use_cache
from oapca_jax.errors import InputError
from oapca_jax.io import interrupts

FAILED, SIGNALLED = 2, 128

app = App(
    name="oapca",
    help="Online PCA and variance minimisation for streams that change.",
    help_epilogue="Exit status: 0 done; 1 a bound is violated, or verify --strict confirmed none; "
    "2 bad input or any other failure.",
    help_format="restructuredtext",
    version=lambda: _version(),
    default_parameter=Parameter(negative=()),
)
COMMANDS: tuple[Callable[..., int | None], ...] = (
    compare.compare,
    verify.verify,
    sweep.sweep,
    track.track,
    monitor.monitor,
    portfolio.portfolio,
    sample.sample,
)
for order, function in enumerate(COMMANDS):
    app.command(function, sort_key=order)


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A console may lack the letters of a column's name.
            stream.reconfigure(errors="backslashreplace")
    try:
        command, bound, _ = app.parse_args(arguments, exit_on_error=False, print_error=False)
        # A log is stopped at a row of its choosing, even if the signal comes while JAX loads.
        is_log = command in (track.track, monitor.monitor)
        with mending_the_cache(), interrupts.deferred() if is_log else contextlib.nullcontext():
            if command in COMMANDS:
                _configure_jax()
            status = _run(command, bound)
        sys.stdout.flush()
        return status
    except (CycloptsError, InputError, MemoryError) as error:
        return _fail(str(error) or "out of memory")
    except OSError as error:
        return _fail(f"{error.filename or 'output'}: {error.strerror or error}")
    except KeyboardInterrupt:
        return SIGNALLED + signal.SIGINT
    except BaseException as error:
        # Python's own status for a crash is 1, which here would say that a bound is violated.
        if isinstance(error, SystemExit) and not error.code:
            return 0
        if isinstance(error.__context__, BrokenPipeError):  # The printer of help exits on one.
            return FAILED
        return _fail(f"oapca itself failed: {error!r}", traceback.format_exc())


def _run(command: Callable[..., int | None], bound: BoundArguments) -> int:
    try:
        return int(command(*bound.args, **bound.kwargs) or 0)
    except (InputError, KeyboardInterrupt) as error:
        # A source that a signal has cut short can seem empty, or another.
        if (number := interrupts.received()) is None:
            raise
        _fail(f"stopped by {number.name}" + f": {error}" * bool(error.args))
        return SIGNALLED + number


def _version() -> str:
    info = oapca_jax.build_info()
    rounds = f"native, {info['instructions']}" if info["native"] else f"in JAX, as {info['why']}"
    return f"{oapca_jax.__version__} (rounds are {rounds})"


def _fail(message: str, before: str = "") -> int:
    with contextlib.suppress(OSError, ValueError):
        print(f"{before}oapca: error:", *message.split(), file=sys.stderr)
    return FAILED


def _configure_jax() -> None:
    import jax

    jax.config.update("jax_enable_x64", True)
    use_cache()
