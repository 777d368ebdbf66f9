"""The files of statistical packages: SPSS, Stata and SAS through pyreadstat, and R through rdata."""

import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from semsyntax.data.readers import storage
from semsyntax.data.readers.frames import cell_text, pandas_source
from semsyntax.data.readers.storage import StoredFile, library_errors
from semsyntax.data.readers.text import known_encoding
from semsyntax.data.table import Column, DataSource, Table
from semsyntax.diagnostics import SemError, did_you_mean, import_extra, listed
from semsyntax.numerics.arrays import require_memory
from semsyntax.options import Options

_READSTAT = {
    storage.SPSS: "read_sav",
    storage.PORTABLE: "read_por",
    storage.STATA: "read_dta",
    storage.SAS: "read_sas7bdat",
    storage.TRANSPORT: "read_xport",
}


def _labelled(column: Column, labels: Mapping[Any, Any]) -> Column:
    named = {cell_text(value).strip(): str(label).strip() for value, label in labels.items()}
    return replace(column, labels={value: label for value, label in named.items() if label})


def readstat_source(file: StoredFile, options: Options) -> DataSource:
    """Values that the file declares missing arrive as NaN."""
    pyreadstat = import_extra("pyreadstat", "formats", f"reading {file.format.title}")
    keywords = {"encoding": options.encoding} if options.encoding else {}
    known_encoding(options.encoding or "utf-8")  # or pyreadstat would blame the file

    def load(**more: Any) -> tuple[pd.DataFrame, Any]:
        with library_errors(file.origin):
            reader = getattr(pyreadstat, _READSTAT[file.format])
            frame, about = reader(file.handle(), disable_datetime_conversion=True, **keywords, **more)
        return frame, about

    _, about = load(metadataonly=True)
    if file.format is storage.TRANSPORT and not file.packing and file.size % 80:
        raise storage.damaged(file.origin, "it does not end with a whole record")

    def read(wanted: Sequence[str], verbatim: Collection[str]) -> Table:
        require_memory(3.0 * (about.number_rows or 0) * len(wanted), file.origin, "use fewer variables")
        frame, details = load(usecols=list(wanted))
        table = pandas_source(frame, file.origin, with_index=False).read(wanted, verbatim)
        labels = details.variable_value_labels
        columns = {name: _labelled(column, labels.get(name, {})) for name, column in table.columns.items()}
        note = f"read as {file.format.title}, with its declared missing values and value labels"
        return replace(table, columns=columns, notes=(*file.notes, note))

    return DataSource(file.origin, tuple(about.column_names), read)


class _Labelled(np.ndarray[Any, Any]):
    """A column that R's haven package read from SPSS or Stata, with its value labels."""

    labels: Mapping[Any, Any]


def _from_haven(values: Any, attributes: Mapping[str, Any]) -> Any:
    values = np.ma.filled(values.astype(float), np.nan) if values.dtype.kind in "fiu" else values
    if values.dtype.kind == "f":
        low, high = attributes.get("na_range", (np.inf, -np.inf))
        declared = np.isin(values, attributes.get("na_values", ())) | ((low <= values) & (values <= high))
        values = np.where(declared, np.nan, values)
    column, labels = np.asarray(values).view(_Labelled), attributes.get("labels", ())
    names = labels.coords[labels.dims[0]].values.tolist() if hasattr(labels, "coords") else []
    column.labels = dict(zip(np.asarray(labels).tolist(), names, strict=True)) if names else {}
    return column


def _workspace(parsed: Any, convert: Callable[[Any], Any]) -> dict[str, Any]:
    """Objects are converted one by one, since rdata fails on many functions and fitted models."""
    objects, node = {}, parsed.object
    while node.tag is not None:
        with suppress(Exception):
            objects[str(convert(node.tag))] = convert(replace(parsed, object=node.value[0]))
        node = node.value[1]
    return objects


def r_objects(file: StoredFile, options: Options) -> dict[str, Any]:
    """The frames and matrices in an R file. A frame's `attrs` holds its value labels."""
    rdata = import_extra("rdata", "formats", f"reading {file.format.title}")
    classes = dict(rdata.conversion.DEFAULT_CLASS_MAP)

    def frame(columns: Mapping[str, Any], attributes: Mapping[str, Any]) -> Any:
        flat = {name: np.ravel(v) if np.shape(v)[1:] == (1,) else v for name, v in columns.items()}  # scale()
        usable = {name: v for name, v in flat.items() if np.ndim(v) == 1}
        plain = {name: np.asarray(v) if isinstance(v, _Labelled) else v for name, v in usable.items()}
        result = classes["data.frame"](plain, attributes)
        result.attrs = {str(name): v.labels for name, v in usable.items() if isinstance(v, _Labelled)}
        return result

    with library_errors(file.origin), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about R classes that Python has no use for
        parsed = rdata.parser.parse_data(file.content(), extension=file.format.suffixes[-1])
        constructors = classes | {"data.frame": frame, "haven_labelled": _from_haven}
        convert = partial(
            rdata.conversion.convert, constructor_dict=constructors, default_encoding=options.encoding
        )
        found = _workspace(parsed, convert) if file.format is storage.RDATA else convert(parsed)
    objects = found if isinstance(found, dict) else {"": found}
    return {
        str(name): value.to_pandas() if hasattr(value, "to_pandas") else value
        for name, value in objects.items()
        if getattr(value, "ndim", 0) == 2
    }


def r_frame(file: StoredFile, options: Options) -> tuple[pd.DataFrame, str]:
    """The table that `sheet` picks, or the only one, and its name."""
    objects, name = r_objects(file, options), options.sheet
    if not objects:
        raise SemError(
            f"{file.origin} holds no data frame that can be read", hint="save one alone with `saveRDS`"
        )
    if name is None and len(objects) > 1:
        raise SemError(f"{file.origin} holds {listed(objects, 20)}", hint="name one of them in `sheet:`")
    if name is not None and name not in objects:
        holds = "it holds one object: remove `sheet:`" if "" in objects else f"it holds {listed(objects, 20)}"
        raise SemError(f"{file.origin} has no data frame `{name}`", hint=did_you_mean(name, objects, holds))
    name = name or next(iter(objects))
    found = objects[name]
    return found if isinstance(found, pd.DataFrame) else pd.DataFrame(found), name


def r_source(file: StoredFile, options: Options) -> DataSource:
    frame, name = r_frame(file, options)
    labels, frame.attrs = frame.attrs, {}
    source = pandas_source(frame, file.origin, with_index=False)

    def read(wanted: Sequence[str], verbatim: Collection[str]) -> Table:
        table = source.read(wanted, verbatim)
        columns = {key: _labelled(column, labels.get(key, {})) for key, column in table.columns.items()}
        note = f"read `{name}` from {file.format.title}" if name else f"read as {file.format.title}"
        return replace(table, columns=columns, notes=(note,))

    return replace(source, read=read)
