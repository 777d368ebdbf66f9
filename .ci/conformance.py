"""Runs every conformance suite. Only the cases in conformance-exceptions.txt may fail, and they must."""

import subprocess
import sys
from pathlib import Path

lines = Path(__file__).with_name("conformance-exceptions.txt").read_text(encoding="utf-8").splitlines()
excepted = {line.split()[0] for line in lines if line and line[0] not in "# "}
run = subprocess.run([sys.executable, str(Path(sys.argv[1], "check.py"))], stdout=subprocess.PIPE, text=True)
print(run.stdout, end="")
failed = {line.split()[1] for line in run.stdout.splitlines() if line.startswith("FAIL ")}
faults = [f"{name} fails" for name in sorted(failed - excepted)]
faults += [f"{name} passes: take it off the exceptions" for name in sorted(excepted - failed)]
if "\nconformance: " not in "\n" + run.stdout or "crashed:" in run.stdout:
    faults.append("the run, or a case in it, crashed")
print("\n".join(faults) or f"The {len(failed)} failures are the listed exceptions.")
sys.exit(bool(faults))
