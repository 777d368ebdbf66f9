"""The one way to run many tasks: in this process, on worker processes, or on a Dask cluster.

A task's result depends only on the task. Each carries its own seed, and BLAS runs it on one thread,
since the order of a threaded sum changes the last digits.
"""

from semsyntax.parallel.dispatch import run_tasks
from semsyntax.parallel.progress import progress_bar
from semsyntax.parallel.seeds import seed_streams, settle_seed

__all__ = ["progress_bar", "run_tasks", "seed_streams", "settle_seed"]
