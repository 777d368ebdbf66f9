"""The progress bar."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from semsyntax.options import Options
from semsyntax.parallel.task import in_task


@contextmanager
def progress_bar(
    options: Options, description: str, total: int | None, completed: int = 0
) -> Iterator[Callable[[int], None]]:
    """A bar on standard error. Call what this yields with the number of steps just done."""
    terminal = sys.stderr is not None and sys.stderr.isatty()
    if in_task.get() or not (terminal if options.progress is None else options.progress):
        yield lambda steps: None
        return
    from rich import progress
    from rich.console import Console

    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
        progress.TextColumn("left"),
        console=Console(stderr=True),
        transient=terminal,
        redirect_stdout=False,
        refresh_per_second=4,
    ) as bar:
        line = bar.add_task(description, total=total, completed=completed)
        yield lambda steps: bar.advance(line, steps)
