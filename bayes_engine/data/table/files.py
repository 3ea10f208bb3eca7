"""From a file to its bytes and its text."""

from __future__ import annotations

import gzip
import io
import zlib
from pathlib import Path

from bayes_engine.common.errors import MAX_FILE_BYTES, DataError, within_limit
from bayes_engine.common.files import as_path

SPLIT = "Split the file, or group equal rows with a count column."
# In order of preference. A table has too few words for any other code page to be told from these.
ENCODINGS = ["utf_8", "utf_16", "cp1252", "utf_16_le", "utf_16_be"]
SAMPLE = 100_000  # bytes, which say as much as all the rest of a file that has no byte above 127


def read_bytes(path: Path) -> bytes:
    """A file's content, unpacked if it is gzipped."""
    path = as_path(path)
    try:
        within_limit(f"bytes in {path.name}", path.stat().st_size, MAX_FILE_BYTES, SPLIT)
        content = path.read_bytes()
        if content[:2] == b"\x1f\x8b":
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_FILE_BYTES + 1)
            within_limit(f"bytes in {path.name}", len(content), MAX_FILE_BYTES, SPLIT)
    except (OSError, EOFError, zlib.error) as error:
        raise DataError(f"Cannot read {path}: {getattr(error, 'strerror', None) or error}.") from error
    return content


def encoding_of(content: bytes, name: str) -> str:
    """The first of `ENCODINGS` in which these bytes make sense."""
    from charset_normalizer import from_bytes

    matches = from_bytes(content[:SAMPLE] if content.isascii() else content, cp_isolation=ENCODINGS)
    if not (found := [encoding for match in matches for encoding in match.could_be_from_charset]):
        raise DataError(
            f"{name} is not text in UTF-8, UTF-16 or Windows-1252. Pass its code page, such as "
            'encoding="gb18030" or encoding="cp1251", or save it as UTF-8 CSV.'
        )
    return min(found, key=ENCODINGS.index)


def decode(content: bytes, name: str, encoding: str) -> str:
    """The text, without any byte-order mark."""
    try:
        return content.decode(encoding).lstrip("\ufeff")
    except (UnicodeError, LookupError) as error:
        raise DataError(f"{name} is not text in {encoding}. Pass another encoding=, or save it as UTF-8.") from error


def read_text(path: Path) -> str:
    """The text of a file."""
    content = read_bytes(path)
    return decode(content, path.name, encoding_of(content, path.name))
