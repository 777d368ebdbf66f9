"""The `%%sem` cell magic of IPython and Jupyter."""

import shlex
from keyword import iskeyword
from typing import Any

from semsyntax.diagnostics import SemError, Source, did_you_mean
from semsyntax.syntax.parser import parse_source
from semsyntax.syntax.sources import is_path

_USAGE = "write `%%sem [DATA] [-o NAME] [--check]`, and put options in the cell, as in `estimator: mlr`"


def load_ipython_extension(shell: Any) -> None:
    def sem(line: str, cell: str) -> Any:
        """Fit the model in this cell.

        %%sem [DATA] [-o NAME] [--check]

        DATA is a variable that holds a frame, or a file; without it the cell's `data:` line counts.
        -o NAME keeps the result in a variable. --check compiles the model and does not fit it.
        """
        try:
            return _run(line, cell, shell.user_ns)
        except SemError as error:
            # IPython shows these lines in place of a traceback, and still stops "Run all".
            error._render_traceback_ = str(error).splitlines  # type: ignore[attr-defined]
            raise

    shell.register_magic_function(sem, magic_kind="cell")


def _run(line: str, cell: str, namespace: dict[str, Any]) -> Any:
    from semsyntax import api

    data, output, check = _arguments(line)
    program = parse_source(Source(cell, "<cell>"))
    result = (api.compile if check else api.fit)(program, _data(data, namespace))
    if output:
        namespace[output] = result
    return result


def _arguments(line: str) -> tuple[str, str, bool]:
    try:
        words = iter([word.strip("\"'") for word in shlex.split(line, comments=True, posix=False)])
    except ValueError:
        raise SemError("a quote after `%%sem` is never closed", hint=_USAGE) from None
    data, output, check = "", "", False
    for word in words:
        if word in ("-o", "--output"):
            output = next(words, "")
            if not output.isidentifier() or iskeyword(output):
                raise SemError(f"`{word}` needs the name of a variable", hint=_USAGE)
        elif word == "--check":
            check = True
        elif word.startswith("-") or data:
            raise SemError(f"`%%sem` does not understand `{word}`", hint=_USAGE)
        else:
            data = word
    return data, output, check


def _data(name: str, namespace: dict[str, Any]) -> Any:
    if name in namespace:
        return namespace[name]
    if name and not is_path(name):
        hint = did_you_mean(name, namespace, "name a variable that holds a frame, or a file")
        raise SemError(f"there is no variable `{name}`", hint=hint)
    return name or None
