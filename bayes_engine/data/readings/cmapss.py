"""NASA's C-MAPSS files."""

from __future__ import annotations

import io
from dataclasses import replace

import pandas as pd

from bayes_engine.common.errors import DataError
from bayes_engine.common.files import PathLike, as_path
from bayes_engine.data.readings.reader import read_readings
from bayes_engine.data.readings.readings import Readings
from bayes_engine.data.table import read_text


def read_cmapss(folder: PathLike, name: str = "FD001") -> tuple[Readings, Readings, pd.Series]:
    """Read one of NASA's C-MAPSS sets of simulated turbofan engines.

    Parameters
    ----------
    folder : str or path
        The folder with NASA's files, such as ``train_FD001.txt``. They may be gzipped.
    name : {"FD001", "FD002", "FD003", "FD004"}, default "FD001"
        The set.

    Returns
    -------
    train : Readings
        The training engines, which ran to failure.
    test : Readings
        The test engines, whose records stop early.
    truth : pandas.Series
        The true remaining useful life of each test engine, in cycles.

    Examples
    --------
    The files are not part of this package, so this example writes a tiny set in their format.

    >>> import numpy as np
    >>> rows = np.column_stack([[1, 1, 2, 2], [1, 2, 1, 2], np.ones((4, 24))])
    >>> for part, values in {"train": rows, "test": rows, "RUL": [112, 98]}.items():
    ...     np.savetxt(f"{part}_FD001.txt", values)
    >>> train, test, truth = be.read_cmapss(".")
    >>> truth.to_dict()
    {'1': 112.0, '2': 98.0}
    """
    settings = [f"setting_{j}" for j in range(1, 4)]
    headers = ["unit", "time", *settings, *(f"sensor_{j}" for j in range(1, 22))]

    def load(part: str, width: int) -> tuple[str, pd.DataFrame]:
        plain = as_path(folder) / f"{part}_{name}.txt"
        path = plain if plain.exists() else plain.with_suffix(".txt.gz")
        if not path.exists():
            raise DataError(f"Cannot find {plain}, with or without .gz. Point to the folder with NASA's files.")
        text = read_text(path)
        try:
            frame = pd.read_csv(io.StringIO(text), sep=r"\s+", header=None, dtype=float)
        except ValueError as error:
            raise DataError(f"{path.name} is not a C-MAPSS file: {error}") from error
        if frame.shape[1] != width or frame.isna().any(axis=None):
            raise DataError(f"{path.name} is not a whole C-MAPSS file: each row must have {width} numbers.")
        return path.name, frame

    def readings(part: str) -> Readings:
        file, frame = load(part, len(headers))
        read = read_readings(frame.set_axis(headers, axis=1), settings=settings, failed=part == "train")
        return replace(read, time_unit="cycles", source=replace(read.source, name=file))

    train = readings("train")
    test = readings("test")
    file, truth = load("RUL", 1)
    if len(truth) != len(test.units):
        raise DataError(f"{file} has {len(truth)} lives for {len(test.units)} test engines.")
    return train, test, pd.Series(truth[0].to_numpy(), pd.Index(test.units, name="unit"), name="remaining_life")
