"""Where tasks run, as the options say."""

from collections.abc import Callable, Generator, Iterable, Iterator, Sized
from contextlib import closing

from semsyntax.diagnostics import SemError
from semsyntax.options import Options
from semsyntax.parallel.cluster import on_cluster
from semsyntax.parallel.processes import affordable, on_processes
from semsyntax.parallel.progress import progress_bar
from semsyntax.parallel.task import Outcome, Task, in_task, run


def run_tasks(
    function: Callable[[Task], Outcome],
    tasks: Iterable[Task],
    options: Options,
    description: str | None,
    *,
    total: int | None = None,
    default_jobs: int = 1,
) -> Generator[Outcome, None, None]:
    """Yield `function(task)` for each task, in order. Closing the generator stops the work.

    Tasks are taken as they are needed; give `total` when they have no length. With no `description`
    there is no bar. `default_jobs` applies when the user set no `jobs`. Inside a task, tasks run in turn.
    """
    if total is None and isinstance(tasks, Sized):
        total = len(tasks)
    outcomes = _dispatch(function, iter(tasks), options, default_jobs, total)
    shown = options if description else Options(progress=False)
    with closing(outcomes), progress_bar(shown, description or "", total) as advance:
        for outcome in outcomes:
            advance(1)
            yield outcome


def _dispatch(
    function: Callable[[Task], Outcome],
    tasks: Iterator[Task],
    options: Options,
    default_jobs: int,
    total: int | None,
) -> Generator[Outcome, None, None]:
    if options.jobs is not None and options.jobs < 1:
        raise SemError("`jobs` must be 1 or more", hint="give the number of worker processes")
    if options.jobs is not None and options.scheduler is not None:
        raise SemError("`jobs` has no effect with `scheduler`", hint="the cluster decides; leave `jobs` out")
    if options.scheduler is not None and not in_task.get():
        return on_cluster(function, tasks, options.scheduler)
    jobs = options.jobs or default_jobs
    if total is not None:
        jobs = min(jobs, total)
    if jobs > 1 and not in_task.get() and (jobs := affordable(jobs, options.jobs is not None)) > 1:
        return on_processes(function, tasks, jobs)
    return (run(function, task) for task in tasks)
