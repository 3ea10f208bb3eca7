"""The one table reader: any file, DataFrame or list, as named columns."""

from bayes_engine.data.table.cells import decode, read_bytes
from bayes_engine.data.table.notation import as_text, from_serial, to_date
from bayes_engine.data.table.opening import (
    FILE_OPTIONS,
    FileOption,
    NoRows,
    TableLike,
    check_options,
    read_table,
    tables_in,
)
from bayes_engine.data.table.parsing import HOURS_IN
from bayes_engine.data.table.source import Source, with_warnings
from bayes_engine.data.table.table import Table, match_column

__all__ = [
    "FILE_OPTIONS",
    "FileOption",
    "HOURS_IN",
    "NoRows",
    "Source",
    "Table",
    "TableLike",
    "as_text",
    "check_options",
    "decode",
    "from_serial",
    "match_column",
    "read_bytes",
    "read_table",
    "tables_in",
    "to_date",
    "with_warnings",
]
