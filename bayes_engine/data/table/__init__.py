"""The one table reader: any file, DataFrame or list, as named columns."""

from bayes_engine.data.table.cells import decode, read_bytes
from bayes_engine.data.table.notation import as_text, from_serial, to_date
from bayes_engine.data.table.opening import FILE_OPTIONS, FileOption, TableLike, read_table
from bayes_engine.data.table.parsing import HOURS_IN
from bayes_engine.data.table.source import Source
from bayes_engine.data.table.table import Table, match_column

__all__ = [
    "FILE_OPTIONS",
    "FileOption",
    "HOURS_IN",
    "Source",
    "Table",
    "TableLike",
    "as_text",
    "decode",
    "from_serial",
    "match_column",
    "read_bytes",
    "read_table",
    "to_date",
]
