"""One task, as any process runs it."""

import pickle
import threading
from collections.abc import Callable
from contextvars import ContextVar
from functools import cache
from importlib import import_module
from typing import Any, TypeVar

from semsyntax.diagnostics import SemError
from semsyntax.version import __version__

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

in_task: ContextVar[bool] = ContextVar("in_task", default=False)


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


def run(function: Callable[[Task], Outcome], task: Task) -> Outcome:
    token = in_task.set(True)
    try:
        with _one_blas_thread:
            return function(task)
    finally:
        in_task.reset(token)


def unpack(packed: bytes, version: str) -> Any:
    if version != __version__:
        raise SemError(
            f"a worker has semsyntax {__version__}, and this process has {version}",
            hint="install the same version on every machine",
        )
    return pickle.loads(packed)
