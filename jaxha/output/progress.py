"""Progress on standard error: a bar on a terminal or in a notebook, occasional lines elsewhere."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

from jaxha.compiling.notice import silenced
from jaxha.primitives.checks import as_flag

_SECONDS_BETWEEN_LINES = 5.0


class Update(Protocol):
    def __call__(self, completed: int, note: str, *, urgent: bool = False) -> None: ...


@contextmanager
def progress_bar(title: str, total: int | None, show: bool | None) -> Iterator[Update]:
    """Yields `update(completed, note)`. With `show=None`, progress is shown only where someone watches.

    An `urgent` note is shown at once, and anywhere unless `show` is false.
    """
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, SpinnerColumn, TimeElapsedColumn

    console, show = Console(stderr=True), None if show is None else as_flag("progress", show)
    if show is not False and (console.is_terminal or console.is_jupyter):
        columns = SpinnerColumn(), title, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
        with silenced(), Progress(*columns, "{task.description}", console=console, transient=True) as bar:
            task = bar.add_task("compiling", total=total)
            yield lambda completed, note, urgent=False: bar.update(
                task, completed=completed, description=note
            )
        return
    last = time.monotonic()

    def update(completed: int, note: str, *, urgent: bool = False) -> None:
        nonlocal last
        if urgent and show is not False:
            console.out(f"{title}: {note}", highlight=False)
        elif show and time.monotonic() - last > _SECONDS_BETWEEN_LINES:
            last = time.monotonic()
            console.out(f"{title}: {completed}{f' of {total}' if total else ''} {note}", highlight=False)

    if show:
        console.out(f"{title}: compiling", highlight=False)
    with silenced():
        yield update
