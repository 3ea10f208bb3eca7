"""The one table reader: any file, DataFrame or list, as named columns."""

from bayes_engine.data.table.files import read_bytes, read_text
from bayes_engine.data.table.labels import as_text, label_key, one_spelling
from bayes_engine.data.table.notation import from_serial, to_date, to_month
from bayes_engine.data.table.opening import (
    FILE_OPTIONS,
    FileOption,
    NoRows,
    TableLike,
    check_options,
    read_table,
    tables_in,
)
from bayes_engine.data.table.roles import Role, find_column, match_column, word_set
from bayes_engine.data.table.rows import RowNumbers, question_copies, question_sum, settle_rows
from bayes_engine.data.table.source import Source, with_warnings
from bayes_engine.data.table.table import Table

__all__ = [
    "FILE_OPTIONS",
    "FileOption",
    "NoRows",
    "Role",
    "RowNumbers",
    "Source",
    "Table",
    "TableLike",
    "as_text",
    "check_options",
    "find_column",
    "from_serial",
    "label_key",
    "match_column",
    "one_spelling",
    "question_copies",
    "question_sum",
    "read_bytes",
    "read_table",
    "read_text",
    "settle_rows",
    "tables_in",
    "to_date",
    "to_month",
    "with_warnings",
    "word_set",
]
