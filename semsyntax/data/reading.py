"""From what the user gave as data to a source of columns."""

import os
from typing import Any

import pandas as pd

from semsyntax.data.frames import frame_source, pandas_source
from semsyntax.data.table import DataSource
from semsyntax.diagnostics import SemError
from semsyntax.options import Options


def open_source(data: Any, options: Options) -> DataSource:
    if isinstance(data, str | os.PathLike):
        try:
            return pandas_source(pd.read_csv(data), f"`{os.path.basename(data)}`")
        except OSError as error:
            raise options.error(
                "data", f"`{data}` cannot be read: {error.strerror}", "check the path"
            ) from None
    return frame_source(data)


def column_names(options: Options) -> tuple[str, ...]:
    """The data's column names, without reading its rows."""
    return () if options.data is None else open_source(options.data, options).names


def read_table(source: Any, what: str) -> pd.DataFrame:
    """A small table, whole. Numeric columns are numbers; in the others an empty cell is the empty text."""
    if isinstance(source, pd.DataFrame):
        return source.copy()
    try:
        return pd.read_csv(source, keep_default_na=False)
    except OSError as error:
        raise SemError(f"{what} cannot be read: {error.strerror}", hint="check the path") from None
