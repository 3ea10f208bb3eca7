"""Labels: text exactly as it is written, except that two which differ only in case or spacing are one."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable

import numpy as np
import pandas as pd

from bayes_engine.common.headers import words
from bayes_engine.numerics.arrays import Ints, Texts


def as_text(value: object) -> str:
    """A cell as text; a whole number loses its `.0`."""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value).strip()


def label_key(label: str) -> str:
    """Labels are the same if they differ only in case, spaces, letter width or a final stop."""
    return "".join(unicodedata.normalize("NFKC", label).casefold().split()).removesuffix(".")


def merge_spellings(codes: Ints, texts: Texts, key: Callable[[str], str] = label_key) -> tuple[Ints, Texts]:
    """Each row's place among the distinct labels, and the commonest spelling of each."""
    places, keys = pd.factorize(np.array([key(text) for text in texts], object))
    if len(keys) == len(texts):
        return codes, texts
    order = np.lexsort((-np.bincount(codes, minlength=len(texts)), places))
    return places[codes], texts[order[np.searchsorted(places[order], np.arange(len(keys)))]]


def one_spelling(labels: Texts | pd.Series, key: Callable[[str], str] = label_key) -> Texts:
    """Each label in its commonest spelling."""
    codes, texts = pd.factorize(np.asarray(labels, object))
    codes, texts = merge_spellings(codes, texts, key)
    return texts[codes]


def serial_key(name: str) -> str:
    """Serial numbers are the same if they differ only in case, punctuation, a leading ESN or leading zeros."""
    text = re.sub(r"^(esn|sn)(?=\d)", "", "".join(words(re.sub(r"(?<=\d)\.0$", "", name))))
    return (text[0] + text[1:].replace("o", "0") if text[:1].isdigit() else text).lstrip("0") or name
