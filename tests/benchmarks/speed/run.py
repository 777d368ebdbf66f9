"""Times semsyntax beside its peers, as a Markdown table: python tests/benchmarks/speed/run.py [JOB ...]

Each program gets a process of its own, on one thread. A peer that is not installed is listed as not run.
"""

import json
import os
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

os.environ |= dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
warnings.simplefilter("ignore")

import pandas as pd  # noqa: E402
import samples  # noqa: E402
from jobs import JOBS  # noqa: E402

ROUNDS = 3  # the programs take turns, since a shared machine's speed drifts
RUNS = 100  # in one turn
PATIENCE = 2  # seconds, after which no further run starts in a turn
ENOUGH = 15  # seconds, after which a program takes no further turn, even beside another job
LIMIT = 300  # seconds for one program on one job
AGREEMENT = 0.01  # some peers multiply by N - 1, and some stop early


def task_of(job, who):
    return JOBS[job].peers[who] if who else JOBS[job].ours


def work(job, who, path):
    """In the program's own process."""
    task = task_of(job, who)
    data, seconds = pd.read_pickle(path) if path.endswith(".pickle") else path or None, []
    while len(seconds) < 2 or (len(seconds) <= RUNS and sum(seconds) < PATIENCE):
        started = time.perf_counter()
        answer = task.program(task.model, data, task.options)
        seconds.append(time.perf_counter() - started)
    status = Path("/proc/self/status")
    peak = int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]) / 1024 if status.exists() else None
    print(
        "\n"
        + json.dumps(
            {"seconds": seconds, "answer": answer, "megabytes": peak if task.data or task.options else None}
        )
    )


def stored(task, folder):
    if isinstance(task.data, int):
        path = folder / f"{task.data}.csv"
        if not path.exists():
            samples.write_large_file(path, task.data)
    elif task.data is None:
        return ""
    elif task.program == "lavaan":
        task.data().to_csv(path := folder / "data.csv", index=False)
    else:
        task.data().to_pickle(path := folder / "data.pickle")
    return str(path)


def turn(job, who, folder):
    """The times with the answer and the peak memory, or why there are none."""
    task = task_of(job, who)
    if task.program != "lavaan":
        arguments = [sys.executable, __file__, "--work", job, who]
    elif shutil.which("Rscript"):
        settings = {"model": task.model, "options": task.options, "runs": RUNS, "patience": PATIENCE}
        (folder / "job.json").write_text(json.dumps(settings))
        arguments = ["Rscript", str(Path(__file__).with_name("lavaan.R")), str(folder / "job.json")]
    else:
        return "not run: not installed"
    try:
        done = subprocess.run(
            [*arguments, stored(task, folder)], capture_output=True, text=True, timeout=LIMIT
        )
    except subprocess.TimeoutExpired:
        return f"stopped after {LIMIT} s"
    except ImportError:
        return "not run: not installed"
    if done.returncode:
        absent = re.search("ModuleNotFoundError|no package called", done.stderr)
        return "not run: not installed" if absent else f"failed: {done.stderr.strip().splitlines()[-1][:80]}"
    result = json.loads(done.stdout.splitlines()[-1])
    # The first run warms the process up. It counts only for a job too long to repeat.
    return result | {"seconds": result["seconds"][1:] or result["seconds"]}


def settled(result):
    return isinstance(result, str) or sum(result["seconds"]) >= ENOUGH


def measure(job, folder, known):
    """Each program's result, with its median time. `known` keeps those of slow tasks for later jobs."""
    results = {who: known.get(id(task_of(job, who)), {"seconds": []}) for who in ("", *JOBS[job].peers)}
    for who in list(results) * ROUNDS:
        if not settled(results[who]):
            new = turn(job, who, folder)
            if not isinstance(new, str):
                new["seconds"] += results[who]["seconds"]
            results[who] = new
    known |= {id(task_of(job, who)): result for who, result in results.items() if settled(result)}
    return {
        who: result if isinstance(result, str) else result | {"seconds": statistics.median(result["seconds"])}
        for who, result in results.items()
    }


def agrees(ours, theirs):
    """A log-likelihood must be as high as the peer's; a chi-square must be the same."""
    return ours >= theirs - 0.01 if ours < 0 else abs(ours - theirs) <= AGREEMENT * ours


def shown(result):
    memory = f", {result['megabytes']:.0f} MB" if result["megabytes"] else ""
    return f"{result['seconds']:.3g} s{memory}"


def row(job, ours, peers):
    cells, times = [], []
    for name, peer in peers.items():
        if isinstance(peer, str):
            cells.append(f"{name} {peer}")
        elif job.same and not agrees(ours["answer"], peer["answer"]):
            cells.append(
                f"{name} {shown(peer)}, but answers {peer['answer']:.1f} to our {ours['answer']:.1f}"
            )
        else:
            cells.append(f"{name} {shown(peer)}")
            times.append(peer["seconds"])
    ratio = min(times) / ours["seconds"] if times else None
    fits = not job.megabytes or (ours["megabytes"] or 0) < job.megabytes
    met = "no peer" if job.goal and not ratio else "yes" if fits and (ratio or 0) >= job.goal else "NO"
    faster = job.goal >= 1
    goals = (
        [f"{job.goal:.3g} times faster" if faster else f"{1 / job.goal:.3g} times as long"]
        if job.goal
        else []
    )
    goals += [f"{job.megabytes} MB"] * bool(job.megabytes)
    return [
        job.title,
        shown(ours),
        "; ".join(cells),
        f"{ratio if faster else 1 / ratio:.3g}" if ratio else "",
        ", ".join(goals),
        met,
    ]


def main(names):
    if unknown := set(names) - set(JOBS):
        sys.exit(f"no such job: {', '.join(sorted(unknown))}. The jobs are {', '.join(JOBS)}")
    print("| Job | semsyntax | Beside | Ratio | Goal | Met |\n" + "| --- " * 6 + "|")
    known = {}
    with tempfile.TemporaryDirectory() as folder:
        for name in names or JOBS:
            job, peers = JOBS[name], measure(name, Path(folder), known)
            ours = peers.pop("")
            cells = [job.title, ours, "", "", "", "NO"] if isinstance(ours, str) else row(job, ours, peers)
            print("| " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    work(*sys.argv[2:]) if sys.argv[1:2] == ["--work"] else main(sys.argv[1:])
