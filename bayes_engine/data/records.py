"""The two kinds of record that models are fitted to."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TypeAlias, TypeVar

from bayes_engine.data.lives import Lives
from bayes_engine.data.readings import Readings
from bayes_engine.data.table import TableLike

Records: TypeAlias = Lives | Readings
RecordsLike: TypeAlias = Records | TableLike
RecordsT = TypeVar("RecordsT", bound=Records)


NewData: TypeAlias = RecordsLike | Iterable[str] | None  # what a fit is applied to: readings, covariates or groups
