"""The example data sets that ship with the package."""

from typing import TYPE_CHECKING

from semsyntax.diagnostics import SemError, did_you_mean, listed
from semsyntax.files import shipped

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["load"]


def load(name: str) -> "pd.DataFrame":
    """A bundled data set, such as `holzinger_swineford`, as a new frame."""
    import pandas as pd

    paths = {path.stem: path for path in sorted((shipped("examples") / "data").glob("*.csv"))}
    if not isinstance(name, str) or name not in paths:
        hint = did_you_mean(str(name), paths, f"the data sets are {listed(paths, most=len(paths))}")
        raise SemError(f"there is no data set `{name}`", hint=hint)
    frame = pd.read_csv(paths[name])
    if frame.columns[0] == "Unnamed: 0":  # a matrix, whose rows are named
        frame = frame.set_index("Unnamed: 0").rename_axis(None)
    return frame
