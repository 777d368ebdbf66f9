"""Times programs in turn. Each stays warm in a process of its own, and runs its task once for each line sent.

Turns are short because a shared machine's speed drifts from second to second.
"""

import json
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import samples
from jobs import JOBS

ROUNDS = 20
TURN = 0.2  # seconds, after which no further run starts in a turn
ENOUGH = 20  # seconds, after which a program takes no further turn
LIMIT = 300  # seconds for one run
ABSENT = "not run: not installed"
MARK = "timed: "  # peers print other things too


class Timing(NamedTuple):
    seconds: float
    answer: float | None
    megabytes: float | None


def task_of(job, who):
    return JOBS[job].peers[who] if who else JOBS[job].ours


def serve(job, who, path):
    """In the program's own process."""
    task, status = task_of(job, who), Path("/proc/self/status")
    data = pd.read_pickle(path) if path.endswith(".pickle") else path or None
    for _ in sys.stdin:
        started = time.perf_counter()
        answer = task.program(task.model, data, task.options)
        seconds, peak = time.perf_counter() - started, None
        if status.exists() and (task.data or task.options):
            peak = int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]) / 1024
        print("\n" + MARK + json.dumps([seconds, answer, peak]), flush=True)


def stored(task, stem):
    if task.data is None:
        return ""
    if isinstance(task.data, int):
        path = stem.with_name(f"{task.data}.csv")
        if not path.exists():
            samples.write_large_file(path, task.data)
    elif task.program == "lavaan":
        task.data().to_csv(path := stem.with_suffix(".csv"), index=False)
    else:
        task.data().to_pickle(path := stem.with_suffix(".pickle"))
    return str(path)


def command(job, who, stem):
    task = task_of(job, who)
    if task.program != "lavaan":
        return [sys.executable, __file__, job, who, stored(task, stem)]
    (settings := stem.with_suffix(".json")).write_text(
        json.dumps({"model": task.model, "options": task.options})
    )
    return ["Rscript", str(Path(__file__).with_name("lavaan.R")), str(settings), stored(task, stem)]


def failure(errors):
    if re.search("ModuleNotFoundError|no package called", errors):
        return ABSENT
    return "failed: " + (errors.strip() or "no message").splitlines()[-1][:80]


class Runner:
    def __init__(self, job, who, stem):
        self.runs, self.fault, self.process = [], None, None
        try:
            arguments = command(job, who, stem)
        except ImportError:
            arguments = None
        if not arguments or not shutil.which(arguments[0]):
            self.fault = ABSENT
            return
        self.log = stem.with_suffix(".log")
        with self.log.open("w") as log:
            pipe = subprocess.PIPE
            self.process = subprocess.Popen(arguments, stdin=pipe, stdout=pipe, stderr=log, bufsize=0)
        self.run()  # before the next program starts, which would disturb this one

    def run(self):
        timer = threading.Timer(LIMIT, self.process.kill)
        timer.start()
        self.process.stdin.write(b"\n")
        line = next((line for line in map(bytes.decode, self.process.stdout) if line.startswith(MARK)), None)
        late = timer.finished.is_set()
        timer.cancel()
        if line:
            self.runs.append(Timing(*json.loads(line.removeprefix(MARK))))
        else:
            self.fault = f"stopped after {LIMIT} s" if late else failure(self.log.read_text())

    @property
    def spent(self):
        return sum(run.seconds for run in self.runs)

    def turn(self):
        until = min(self.spent + TURN, ENOUGH)
        while not self.fault and self.spent < until:
            self.run()

    def finish(self):
        """The median time, or why there is none. The first run counts only if it was too long to repeat."""
        if self.process:
            self.process.communicate()
        if self.fault:
            return self.fault
        return self.runs[-1]._replace(
            seconds=statistics.median(run.seconds for run in self.runs[1:] or self.runs)
        )


def measure(jobs):
    """For each job, our result and the peers' by name."""
    with tempfile.TemporaryDirectory() as folder:
        for job in jobs:
            runners = {
                who: Runner(job, who, Path(folder, f"program{k}"))
                for k, who in enumerate(["", *JOBS[job].peers])
            }
            for runner in list(runners.values()) * ROUNDS:
                runner.turn()
            results = {who: runner.finish() for who, runner in runners.items()}
            yield JOBS[job], results.pop(""), results


if __name__ == "__main__":
    serve(*sys.argv[1:])
