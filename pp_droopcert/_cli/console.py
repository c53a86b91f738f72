"""How every command behaves: progress and warnings, errors as exit statuses, and Ctrl-C."""

import gc
import importlib
import io
import logging
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

import click

from pp_droopcert import _progress
from pp_droopcert._cli.interrupt import INTERRUPTED, stopping_at_once
from pp_droopcert._cli.spelling import for_terminal
from pp_droopcert._model.text import printable
from pp_droopcert.errors import (
    DroopCertError,
    DroopCertWarning,
    Infeasible,
    InputError,
    NoCertificate,
)

PASSED, NOT_PASSED, BAD_INPUT, INTERNAL_ERROR = 0, 1, 2, 3

_FAILURES: dict[type[BaseException], tuple[str, int]] = {
    InputError: ("Error", BAD_INPUT),
    OSError: ("Error", BAD_INPUT),
    NoCertificate: ("No certificate", NOT_PASSED),
    Infeasible: ("Infeasible", NOT_PASSED),
    DroopCertError: ("Failed", NOT_PASSED),
    MemoryError: ("Out of memory", INTERNAL_ERROR),
}

_said: set[str] = set()


def say(text: object = "") -> None:
    """Results go to standard output, and nothing else does."""
    click.echo(for_terminal(text))


def remark(text: object) -> None:
    # A spinner replaces sys.stderr, so that lines appear above it.
    print(for_terminal(text), file=sys.stderr, flush=True)


def remark_once(kind: str, text: str) -> None:
    if text not in _said:
        _said.add(text)
        remark(f"{kind}: {text}")


def finish(passed: bool) -> None:
    click.get_current_context().exit(PASSED if passed else NOT_PASSED)


@contextmanager
def exit_statuses() -> Iterator[None]:
    """Turn errors into a message and a status, and hold back the libraries' own chatter."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    try:
        with _own_warnings_only():
            yield
    except (click.ClickException, click.exceptions.Exit, BrokenPipeError):
        raise
    except KeyboardInterrupt:
        remark("Interrupted.")
        sys.exit(INTERRUPTED)
    except Exception as error:
        for kind, (prefix, status) in _FAILURES.items():
            if isinstance(error, kind):
                remark(f"{prefix}: {error}")
                sys.exit(status)
        # Python's own status for a crash is 1, which a script would read as a verdict.
        remark(f"{traceback.format_exc()}This is a fault in droopcert. Please report it.")
        sys.exit(INTERNAL_ERROR)


@contextmanager
def working(quiet: bool) -> Iterator[None]:
    """Long work that writes nothing: it shows progress, and Ctrl-C ends it on the spot."""
    with progress(quiet) as clear, stopping_at_once(clear):
        _progress.report("Starting")
        _load_libraries()
        yield


def _load_libraries() -> None:
    """Imports leave no garbage, so the collector skips their objects: now, later and at exit."""
    if "pandapower" in sys.modules or not gc.isenabled():
        return
    gc.disable()
    try:
        importlib.import_module("pp_droopcert._api")
        gc.freeze()
    finally:
        gc.enable()


@contextmanager
def progress(quiet: bool) -> Iterator[Callable[[], None]]:
    """Show the package's progress on standard error. Yields a function that ends the display."""
    with ExitStack() as stack:
        if not quiet:
            show = stack.enter_context(_spinner()) if sys.stderr.isatty() else remark
            stack.enter_context(_listening(_progress.LOGGER, _Forward(show)))
            stack.callback(_progress.LOGGER.setLevel, _progress.LOGGER.level)
            _progress.LOGGER.setLevel(logging.INFO)
        yield stack.close


class _Forward(logging.Handler):
    def __init__(self, show: Callable[[str], None]) -> None:
        super().__init__()
        self.show = show

    def emit(self, record: logging.LogRecord) -> None:
        self.show(record.getMessage())


@contextmanager
def _listening(logger: logging.Logger, handler: logging.Handler) -> Iterator[None]:
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


@contextmanager
def _spinner() -> Iterator[Callable[[str], None]]:
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    console = Console(stderr=True)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as display:
        task = display.add_task("")
        yield lambda text: display.update(task, description=printable(text))


@contextmanager
def _own_warnings_only() -> Iterator[None]:
    def show(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
        if issubclass(category, DroopCertWarning):
            remark_once("Warning", str(message))

    _said.clear()
    # With a handler at the root, logging no longer prints other libraries' records by itself.
    with warnings.catch_warnings(), _listening(logging.getLogger(), logging.NullHandler()):
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", DroopCertWarning)
        warnings.showwarning = show
        yield
