"""A real IPython shell runs the magic, in a process of its own, since a shell takes over its process."""

import json
import os
import subprocess
import sys
from pathlib import Path

MODEL = "visual =~ x1 + x2 + x3\ntextual =~ x4 + x5 + x6\nspeed =~ x7 + x8 + x9"
CELLS = {
    "load": "%load_ext semsyntax\nimport semsyntax\nframe = semsyntax.datasets.load('holzinger_swineford')",
    "frame": f"%%sem frame -o result\n{MODEL}",
    "kept": "print(round(result.measures['chisq'], 3))",
    "file": f"%%sem 'examples/data/holzinger_swineford.csv' --check\n{MODEL}",
    "slip": "%%sem frame\nf =~ x1\nf ~= x2",
    "variable": f"%%sem fram\n{MODEL}",
    "usage": f"%%sem frame --out\n{MODEL}",
}
SHELL = """
import json, sys
from IPython.core.interactiveshell import InteractiveShell
from IPython.utils.capture import capture_output
shell, seen = InteractiveShell.instance(), {}
for name, cell in json.load(sys.stdin).items():
    with capture_output(display=False) as captured:
        outcome = shell.run_cell(cell)
    seen[name] = [outcome.success, type(outcome.result).__name__, captured.stdout + captured.stderr]
print(json.dumps(seen))
"""


def test_cells(tmp_path):
    ran = subprocess.run(
        [sys.executable, "-c", SHELL],
        input=json.dumps(CELLS),
        capture_output=True,
        text=True,
        check=True,
        cwd=Path(__file__).parents[2],
        env={**os.environ, "IPYTHONDIR": str(tmp_path)},
    )
    seen = json.loads(ran.stdout)
    assert seen["frame"][:2] == [True, "Fit"], seen
    assert seen["kept"][2] == "85.306\n"
    assert seen["file"][:2] == [True, "Model"]
    for name, words in [("slip", "<cell>:2:3"), ("variable", "did you mean `frame`"), ("usage", "`--out`")]:
        success, _, shown = seen[name]
        assert not success
        assert words in shown
        assert "Traceback" not in shown
