"""Tables and JSON on standard output; signs of life on standard error."""

import json
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TimeElapsedColumn
from rich.table import Table

from jaxha.cli.files import Files
from jaxha.equilibrium.metadata import describe
from jaxha.outcomes.result import Result, Solved
from jaxha.output.plain import plain

_QUIET_SECONDS = 1.5
_SECONDS_BETWEEN_LINES = 20.0


def print_json(content: Mapping[str, Any]) -> None:
    print(json.dumps(plain(content), indent=2, default=repr))


def cell(value: Any) -> str:
    value = plain(value)
    if isinstance(value, list):
        return f"[{', '.join(map(cell, value))}]"
    return "-" if value is None else f"{value:.7g}" if isinstance(value, float) else str(value)


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]], width: int = 200) -> None:
    """On a terminal the `width` is its own."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for name in header:
        table.add_column(name, overflow="fold")
    for row in rows:
        table.add_row(*map(cell, row))
    console = Console(markup=False, highlight=False)
    if not console.is_terminal:
        console.width = width
    console.print(title, style="bold")
    console.print(table)
    console.print()


def print_result(result: Result) -> None:
    print(result.heading(), end="\n\n")
    for title, table in result.tables().items():
        print_table(title, (table.index.name or "", *table.columns), table.itertuples())


def report(result: Result, files: Files, show: Callable[[Any], None] = print_result, **extras: Any) -> None:
    """Print a result, and write its files. A failed solve raises, but a fit has its best values to show."""
    if files.as_json:
        print_json({**result.summary(), **extras, **describe(result.model, old=True)})
    if isinstance(result, Solved) and not result.ok:
        raise result.failure()
    if not files.as_json:
        show(result)
    files.write(result, abridged="t" in result.coordinates())


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Warnings as one line each, after the output that they concern."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        # Some libraries make these UserWarnings too, though they are for other libraries' authors.
        warnings.simplefilter("ignore", DeprecationWarning)
        try:
            yield
        finally:
            for warning in caught:
                print(f"warning: {warning.message}", file=sys.stderr)


@contextmanager
def working(message: str) -> Iterator[None]:
    """A spinner and a clock on a terminal; elsewhere a line now and then, if the work takes a while."""
    console = Console(stderr=True)
    if console.is_terminal:
        from jaxha.compiling.notice import silenced

        columns = SpinnerColumn(), message, TimeElapsedColumn()
        with silenced(), Progress(*columns, console=console, transient=True) as progress:
            progress.add_task("", total=None)
            yield
        return
    finished, start = threading.Event(), time.monotonic()

    def report() -> None:
        pause = _QUIET_SECONDS
        while not finished.wait(pause):
            print(f"{message} ({time.monotonic() - start:.0f} s)", file=sys.stderr, flush=True)
            pause = _SECONDS_BETWEEN_LINES

    threading.Thread(target=report, daemon=True).start()
    try:
        yield
    finally:
        finished.set()
