"""Export model files, run each script in R, and hold lavaan's chi-square against ours.

Usage: python tests/benchmarks/lavaan_export.py MODEL.sem ...     (needs Rscript and lavaan)
"""

import math
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import semsyntax
from semsyntax.report.export import export

MEASURES = ("df", "chisq", "chisq_scaled")
RUN = """for (script in commandArgs(TRUE)) cat("@", tryCatch({
  setwd(readLines(paste0(script, ".folder")))
  suppressWarnings(source(script))
  sprintf("%.6f", fitMeasures(fit)[c("df", "chisq", "chisq.scaled")])
}, error = function(error) "NA NA NA"), "\\n")"""


def main(models: list[Path], folder: Path) -> int:
    ours = {}
    for model in models:
        try:
            text = export(semsyntax.compile(model)._plan, "lavaan").text
        except semsyntax.SemError as error:
            print(f"refused  {model}: {error.problem}")
            continue
        script = folder / f"{len(ours)}.R"
        script.write_text(text, encoding="utf-8")
        script.with_suffix(".R.folder").write_text(f"{model.resolve().parent}\n", encoding="utf-8")
        ours[script] = model, semsyntax.fit(model).measures
    (folder / "run.R").write_text(RUN)
    printed = subprocess.run(["Rscript", folder / "run.R", *ours], capture_output=True, text=True, check=True)
    answers = [
        line.replace("NA", "nan").split()[1:] for line in printed.stdout.splitlines() if line[:1] == "@"
    ]
    agreeing = 0
    for (model, measures), answer in zip(ours.values(), answers, strict=True):
        pairs = [
            (measures[name], float(text))
            for name, text in zip(MEASURES, answer, strict=True)
            if name in measures
        ]
        same = all(math.isclose(a, b, rel_tol=1e-4, abs_tol=1e-3) for a, b in pairs)
        agreeing += same
        print(
            f"{'same' if same else 'DIFFERS':8} {model}: " + ", ".join(f"{a:.3f} / {b:.3f}" for a, b in pairs)
        )
    print(f"{agreeing} of {len(ours)} agree")
    return int(agreeing < len(ours))


if __name__ == "__main__":
    warnings.simplefilter("ignore", semsyntax.SemWarning)
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(list(map(Path, sys.argv[1:])), Path(scratch)))
