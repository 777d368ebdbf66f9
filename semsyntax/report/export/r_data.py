"""R code that reads an analysis's data."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np

from semsyntax.data.readers.dialect import SEPARATORS
from semsyntax.data.sample import Sample
from semsyntax.diagnostics import SemWarning
from semsyntax.estimators.plan import Plan
from semsyntax.report.export.parameters import number

_READERS = {
    (".xlsx", ".xlsm", ".xls"): "readxl::read_excel({path}{sheet})",
    (".ods",): "readODS::read_ods({path}{sheet})",
    (".sav", ".zsav"): "haven::zap_labels(haven::read_sav({path}))",
    (".por",): "haven::zap_labels(haven::read_por({path}))",
    (".dta",): "haven::zap_labels(haven::read_dta({path}))",
    (".sas7bdat",): "haven::read_sas({path})",
    (".xpt",): "haven::read_xpt({path})",
    (".rds",): "readRDS({path})",
    (".rdata", ".rda"): "get(load({path})[1])",
    (".parquet",): "arrow::read_parquet({path})",
    (".feather", ".arrow"): "arrow::read_feather({path})",
}
_MISSING = ("", "NA", ".", "N/A", "n/a", "#N/A", "#NULL!", "NULL", "*")


def string(text: str) -> str:
    escaped = text.replace("\\", "\\\\").replace('"', '\\"')
    return '"' + "".join(c if c.isprintable() else f"\\U{{{ord(c):x}}}" for c in escaped) + '"'


def vector(items: Iterable[str]) -> str:
    listing = list(items)
    return listing[0] if len(listing) == 1 else f"c({', '.join(listing)})"


def _noted(plan: Plan, pattern: str) -> str | None:
    """What the reader detected, from its notes."""
    found = (re.search(pattern, note) for note in (plan.sample.notes if plan.sample else ()))
    return next((match[1] for match in found if match), None)


def _text_reader(plan: Plan, path: str) -> str:
    options, notes = plan.options, " ".join(plan.sample.notes if plan.sample else ())
    found = next((mark for mark, name in SEPARATORS.items() if f"separated by {name}" in notes), None)
    separator = found or options.separator or ","
    arguments = [path, "check.names = FALSE"]
    if separator != ",":
        arguments.append(f"sep = {string(separator.strip(' '))}".replace("\\U{9}", "\\t"))
    if "decimal comma" in notes or options.decimal == ",":
        arguments.append('dec = ","')
    encoding = _noted(plan, r"^(\S+) text,") or options.encoding or "UTF-8"
    if encoding.upper() != "UTF-8":
        arguments.append(f"fileEncoding = {string(encoding.replace('16-', '16'))}")  # as in UTF-16LE
    if any(re.match(r"0\d", part) for label in plan.table.groups for part in label.split("/")):
        classes = ", ".join(f'{string(name)} = "character"' for name in options.group_by)
        arguments.append(f"colClasses = c({classes})")
    if options.names:
        arguments += ["header = FALSE", f"col.names = {vector(map(string, options.names))}"]
    return f"read.csv({', '.join(arguments)},\n  na.strings = {vector(map(string, _MISSING))})"


def _reader(plan: Plan, file: Path) -> str:
    folder = plan.options.file.parent if plan.options.file else None
    sheet = _noted(plan, r"^read (?:from the sheet )?`(.*)`") or plan.options.sheet
    path = string(Path(os.path.relpath(file, folder) if folder else file).as_posix())
    for endings, template in _READERS.items():
        if file.suffix.lower() in endings:
            named = string(sheet) if sheet else ""
            call = template.format(path=path, sheet=named and f", sheet = {named}")
            if named and "load(" in call:
                call = f"local({{ load({path}); get({named}) }})"
            return f"as.data.frame({call})"
    return _text_reader(plan, path)


def _recodings(plan: Plan, names: Mapping[str, str]) -> Iterator[str]:
    """Answers that R would put in another order, or would not merge."""
    for name, coding in (plan.sample.codings if plan.sample else {}).items():
        labels = plan.table.categories[name]
        whole = all(label.lstrip("-").isdecimal() for label in labels)
        if not (whole and sorted(labels, key=int) == list(labels)) or name in plan.options.categories:
            codes = ", ".join(f"{string(answer)} = {code}" for answer, code in coding.items() if answer)
            yield f"data${names[name]} <- unname(c({codes})[trimws(data${names[name]})])"


def _unmatched(plan: Plan) -> Iterator[SemWarning]:
    """What our reader did, and the script's does not."""
    reason = _noted(plan, r"(.*(?:title line|Qualtrics|from zip).*)")
    if _noted(plan, "(value labels)") and not all(label.isdecimal() for label in plan.table.groups if label):
        reason = "value labels name the groups"
    if reason:
        problem = f"R will not read the data file as it was read here ({reason})"
        yield SemWarning(problem, plan.options.span("data"), "export with `--write-data FILE`")


def original_rows(plan: Plan, names: Mapping[str, str], omitted: list[SemWarning]) -> Iterator[str]:
    """`names` holds R's name for each column in use."""
    options = plan.options
    if isinstance(options.data, str | os.PathLike):
        yield "# Run this in the folder of the model file." if options.file else ""
        yield f"data <- {_reader(plan, Path(options.data))}"
        omitted += _unmatched(plan)
    else:
        omitted.append(SemWarning("the model names no data file", hint="put the rows in `data` first"))
    yield from (f"data${new} <- data[[{string(old)}]]" for old, new in names.items() if old != new)
    if "NA" in plan.table.groups:
        column = f"data${names[options.group_by[0]]}"
        yield f'{column}[is.na({column})] <- "NA"  # a label, as for Namibia'
    if options.na_values:
        marks = vector(map(string, options.na_values))
        yield f"marks <- {marks}"
        yield "data[] <- lapply(data, function(x) type.convert(replace(x, x %in% marks, NA), as.is = TRUE))"
    yield from _recodings(plan, names)


def matrices(sample: Sample, names: Mapping[str, str]) -> Iterator[str]:
    """Published moments, written into the script."""
    yield "covariances <- means <- list()"
    for index, group in enumerate(sample.groups, start=1):
        assert group.moments is not None
        variables, mean, cov = group.moments
        yield f"variables <- {vector(string(names[name]) for name in variables)}"
        rows = ",\n".join("  " + ", ".join(map(number, row[: k + 1])) for k, row in enumerate(cov))
        yield f"covariances[[{index}]] <- getCov(c(\n{rows}\n), names = variables)"
        if np.isfinite(mean).all():
            yield f"means[[{index}]] <- setNames({vector(map(number, mean))}, variables)"
