"""The one way to run many tasks: in this process, on worker processes, or on a Dask cluster.

A task's result depends only on the task. Each carries its own seed, and BLAS runs it on one thread,
since the order of a threaded sum changes the last digits.
"""

import os
import signal
import sys
import threading
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sized
from contextlib import closing, contextmanager
from contextvars import ContextVar
from functools import cache, lru_cache
from importlib import import_module
from itertools import islice
from typing import Any, TypeVar

import numpy as np

from semsyntax.diagnostics import SemError, SemWarning, import_extra
from semsyntax.options import Options
from semsyntax.version import __version__

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

_WAVE = 256  # tasks for each process that may be started before the caller has taken their results
_AHEAD = 4  # the same for each thread of a cluster
_CONNECT_SECONDS = 4
_SCHEDULER_HINT = "start one with `dask scheduler`, and give its address, such as tcp://127.0.0.1:8786"

_in_task: ContextVar[bool] = ContextVar("in_task", default=False)


def seed_streams(seed: int | np.random.SeedSequence | None, n: int) -> list[np.random.SeedSequence]:
    """`n` independent seeds for `numpy.random.default_rng`. The k-th does not depend on `n`."""
    root = seed if isinstance(seed, np.random.SeedSequence) else np.random.SeedSequence(seed)
    # Not `root.spawn`, which would give other streams when it is called again.
    return [np.random.SeedSequence(root.entropy, spawn_key=(*root.spawn_key, k)) for k in range(n)]


def settle_seed(seed: int | None) -> int:
    """The user's seed, or a fresh one that is short enough to report and to type."""
    return int(np.random.default_rng().integers(10**9)) if seed is None else seed


@contextmanager
def progress_bar(
    options: Options, description: str, total: int | None, completed: int = 0
) -> Iterator[Callable[[int], None]]:
    """A bar on standard error. Call what this yields with the number of steps just done."""
    terminal = sys.stderr is not None and sys.stderr.isatty()
    if _in_task.get() or not (terminal if options.progress is None else options.progress):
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
    if options.scheduler is not None and not _in_task.get():
        return _on_cluster(function, tasks, options.scheduler)
    jobs = options.jobs or default_jobs
    if total is not None:
        jobs = min(jobs, total)
    if jobs > 1 and not _in_task.get() and (jobs := _affordable(jobs, options.jobs is not None)) > 1:
        return _on_processes(function, tasks, jobs)
    return (_run(function, task) for task in tasks)


def _affordable(jobs: int, asked: bool) -> int:
    """A default takes the cores that we may use. A slip such as `jobs=1000` must not exhaust memory."""
    from joblib import cpu_count

    return min(jobs, max(4, os.cpu_count() or 1) if asked else int(cpu_count()))


class _OneBlasThread:
    """The limit holds for the whole process, and a Dask worker runs several tasks at once."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.users = 0
        self.limiter: Any = None

    def __enter__(self) -> None:
        with self.lock:
            if not self.users:
                self.limiter = _thread_pools().limit(limits=1)
            self.users += 1

    def __exit__(self, *error: object) -> None:
        with self.lock:
            self.users -= 1
            if not self.users:
                self.limiter.restore_original_limits()


_one_blas_thread = _OneBlasThread()


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    import_module("scipy.linalg")  # it brings a BLAS of its own, which must be loaded to be found
    return ThreadpoolController()


def _run(function: Callable[[Task], Outcome], task: Task) -> Outcome:
    token = _in_task.set(True)
    try:
        with _one_blas_thread:
            return function(task)
    finally:
        _in_task.reset(token)


@contextmanager
def _deaf_to_interrupts() -> Iterator[None]:
    """Workers that start here ignore Ctrl-C for good. We stop them ourselves; they would print tracebacks."""
    usual = signal.getsignal(signal.SIGINT)
    if usual is None or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)


def _on_processes(
    function: Callable[[Task], Outcome], tasks: Iterator[Task], jobs: int
) -> Generator[Outcome, None, None]:
    from concurrent.futures import BrokenExecutor

    from joblib import Parallel, delayed, parallel_config
    from joblib.externals.loky.backend.reduction import dumps

    packed = bytes(dumps(function))  # once: joblib would pickle it again for every batch
    with parallel_config("loky", inner_max_num_threads=1):
        pool = Parallel(jobs, return_as="generator", max_nbytes=None)
    while wave := list(islice(tasks, _WAVE * jobs)):
        with _deaf_to_interrupts():
            outcomes = pool(delayed(_run_shared)(packed, task) for task in wave)
        try:
            for outcome in outcomes:  # noqa: UP028 (`yield from` would close it outside the filter below)
                yield outcome
        except BrokenExecutor as error:
            raise SemError(
                "a worker process was killed, perhaps for lack of memory", hint="try fewer `jobs`"
            ) from error
        finally:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # joblib remarks on tasks that were left unused
                outcomes.close()


@contextmanager
def _connect(scheduler: Any) -> Iterator[Any]:
    """The caller's client, left open, or one of our own."""
    distributed = import_extra("distributed", "cluster", "`scheduler`")
    if isinstance(scheduler, distributed.Client):
        if scheduler.status != "running":
            raise SemError("the Dask client given as `scheduler` is closed", hint="connect a new one")
        yield scheduler
        return
    address = getattr(scheduler, "scheduler_address", scheduler)
    if not isinstance(address, str) or not address.strip():
        raise SemError("`scheduler` must be an address or a Dask client", hint=_SCHEDULER_HINT)
    security = getattr(scheduler, "security", None)
    try:
        _greet(address, security or distributed.Security())
        client = distributed.Client(
            address, timeout=_CONNECT_SECONDS, set_as_default=False, security=security
        )
    except Exception as error:  # a malformed address or another kind of server fails in many ways
        raise SemError(f"no Dask scheduler answers at `{address}`", hint=_SCHEDULER_HINT) from error
    with closing(client):
        yield client


def _greet(address: str, security: Any) -> None:
    """Dask's own client waits for ever on a server that accepts a connection and then says nothing."""
    import asyncio
    from concurrent.futures import ThreadPoolExecutor

    async def ask() -> None:
        connect = import_module("distributed.comm").connect
        comm = await connect(address, _CONNECT_SECONDS, **security.get_connection_args("client"))
        try:
            await comm.write({"op": "identity"})
            if (await comm.read())["type"] != "Scheduler":
                raise ConnectionError("another kind of server answered")
        finally:
            comm.abort()

    with ThreadPoolExecutor(1) as thread:  # a notebook's own thread already runs an event loop
        thread.submit(asyncio.run, asyncio.wait_for(ask(), _CONNECT_SECONDS)).result()


def _unpack(packed: bytes, version: str) -> Any:
    import pickle

    if version != __version__:
        raise SemError(
            f"a worker has semsyntax {__version__}, and this process has {version}",
            hint="install the same version on every machine",
        )
    return pickle.loads(packed)


_unpack_once = lru_cache(maxsize=1)(_unpack)


def _run_shared(packed: bytes, task: object) -> Any:
    return _run(_unpack_once(packed, __version__), task)


def _run_packed(function: Callable[[Any], Outcome], packed: bytes) -> Outcome:
    return _run(function, _unpack(packed, __version__))


def _on_cluster(
    function: Callable[[Task], Outcome], tasks: Iterator[Task], scheduler: Any
) -> Generator[Outcome, None, None]:
    with _connect(scheduler) as client:
        # As bytes, since Dask would look inside tuples and dataclasses for tasks of its own.
        pack = import_module("cloudpickle").dumps
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # A task and not scattered data, which would be lost with the worker that held it.
            shared = client.submit(_unpack, pack(function), __version__, pure=False)
        threads = _count_threads(client)
        if not threads:
            hint = "the job waits for one; start it with `dask worker ADDRESS`"
            warnings.warn(SemWarning("the Dask scheduler has no workers yet", hint=hint), stacklevel=2)
        pending: deque[Any] = deque()
        while True:
            room = max(_AHEAD * max(threads, 1) - len(pending), 0)
            pending.extend(
                client.submit(_run_packed, shared, pack(task), pure=False) for task in islice(tasks, room)
            )
            if not pending:
                return
            if not pending[0].done():
                threads = _count_threads(client)  # workers come and go
            yield _collect(pending.popleft())


@contextmanager
def _cluster_faults() -> Iterator[None]:
    from concurrent.futures import CancelledError

    distributed = import_module("distributed")
    try:
        yield
    except distributed.KilledWorker as error:
        raise SemError(
            "one task ended several Dask workers in turn",
            hint="check that the workers have semsyntax installed, and enough memory",
        ) from error
    except (CancelledError, distributed.comm.CommClosedError, TimeoutError) as error:
        raise SemError(
            "the connection to the Dask scheduler was lost", hint="start it again, and repeat the run"
        ) from error


def _count_threads(client: Any) -> int:
    try:
        return int(sum(client.nthreads().values()))
    except (OSError, RuntimeError, AttributeError):  # a lost scheduler, which the next result reports
        return 0


def _collect(future: Any) -> Any:
    with _cluster_faults():
        return future.result()
