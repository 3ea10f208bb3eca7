"""The fits of the models of readings, which also show each unit's path."""

from __future__ import annotations

from typing import Protocol, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayes_engine.data.readings import Readings
from bayes_engine.data.records import NewData
from bayes_engine.inference.estimates import Estimates
from bayes_engine.inference.model import Fit
from bayes_engine.life import UnitName
from bayes_engine.numerics.arrays import Array


class Paths(Protocol):
    """The methods that do the work. A model has those that its class of fit calls."""

    def states(self, estimates: Estimates, unit: UnitName | None, data: NewData) -> pd.DataFrame: ...
    def forecast(self, estimates: Estimates, ahead: Array, unit: UnitName | None, data: NewData) -> pd.DataFrame: ...
    def outlier_table(self, estimates: Estimates) -> pd.DataFrame: ...
    def event_table(self, estimates: Estimates) -> pd.DataFrame: ...
    def mode_table(self, estimates: Estimates, data: NewData) -> pd.DataFrame: ...


class PathFit(Fit[Readings]):
    """A `Fit` of a model of readings, which can estimate the path behind them."""

    @property
    def _paths(self) -> Paths:
        return cast(Paths, self.model)

    def states(self, unit: UnitName | None = None, data: NewData = None) -> pd.DataFrame:
        """Estimate the noise-free path behind one unit's readings.

        Parameters
        ----------
        unit : str or int, optional
            The name of the engine or other unit. It may be left out if there is only one.
        data : Lives, Readings, DataFrame or path, optional
            Other records to predict for, such as later readings, other engines or new covariate values. By default, the
            fitted records.

        Returns
        -------
        pandas.DataFrame
            A row for each time. Values are on the signal's own scale, and not distances from the threshold. The columns
            depend on the model:

            - `EngineMargin` gives the ``reading``, that reading ``corrected`` to the reference condition, and the
              noise-free ``level`` with its ``level_sd``. The level is the sum of the ``permanent`` part, the
              ``fouling``, which is negative for a falling signal, and the ``break_in``. These and the ``transient``
              are smoothed, so they use all the readings. It also gives whether the reading was ``set_aside``, and if
              it was not, its standardised one-step ``residual``.
            - `LinearTrend` gives the ``reading``, the ``filtered_level`` and ``filtered_slope`` from the readings so
              far, the ``smoothed_level`` and ``smoothed_slope`` from all readings, the sd of each, and the standardised
              one-step ``residual``.
            - `WearCurve` and `FleetCurve` give the ``reading``, and quantiles of the signal without its noise.
            - `SensorPaths` gives quantiles of the engine's health, which is 1 when new and 0 at failure, and the
              ``reading`` on that scale.
        """
        return self._paths.states(self.estimates, unit, data)


class SensorFit(PathFit):
    """A `Fit` of `SensorPaths`, which also has each engine's mode of failure."""

    def modes(self, data: NewData = None) -> pd.DataFrame:
        """Give each engine's probability of each failure mode.

        Parameters
        ----------
        data : Readings, DataFrame or path, optional
            The engines' readings. By default they are the fitted ones.

        Returns
        -------
        pandas.DataFrame
            A row for each engine, and a column for each mode.
        """
        return self._paths.mode_table(self.estimates, data)


class SignalFit(PathFit):
    """A `Fit` of a model of one signal, such as `WearCurve` or `FleetCurve`, which can also forecast that signal."""

    def forecast(
        self, ahead: ArrayLike, unit: UnitName | None = None, data: NewData = None, **options: object
    ) -> pd.DataFrame:
        """Forecast one unit's signal.

        Parameters
        ----------
        ahead : float or array_like
            The times after the unit's last reading.
        unit : str or int, optional
            The name of the engine or other unit. It may be left out if there is only one.
        data : Lives, Readings, DataFrame or path, optional
            Other records to predict for, such as later readings, other engines or new covariate values. By default, the
            fitted records.
        **options
            Options of the model. For `EngineMargin`, ``washes=`` gives the future washes as in `life`, and
            ``as_read=True`` forecasts a corrected reading, with its transient and observation noise.

        Returns
        -------
        pandas.DataFrame
            A row for each time, on the readings' own clock. The columns ``5%``, ``25%``, ``median``, ``75%`` and
            ``95%`` are predictive quantiles of the signal, on its own scale, without its transient and observation
            noise.
        """
        return self._paths.forecast(self.estimates, np.atleast_1d(np.asarray(ahead, float)), unit, data, **options)


class StateSpaceFit(SignalFit):
    """A `Fit` of `LinearTrend` or `EngineMargin`, which also lists the outliers and the events."""

    def outliers(self) -> pd.DataFrame:
        """List the outliers among the readings.

        Returns
        -------
        pandas.DataFrame
            A row for each outlier, with its ``unit``, ``time`` and ``value``, and whether it was ``set_aside`` from the
            fit. `LinearTrend` adds its standardised leave-one-out ``residual``. `EngineMargin` adds its ``error``,
            which is the corrected reading less the estimated level.
        """
        return self._paths.outlier_table(self.estimates)

    def events(self) -> pd.DataFrame:
        """Estimate the effect of each wash or other event.

        Returns
        -------
        pandas.DataFrame
            A row for each event, with its ``unit`` and ``time``. `LinearTrend` gives the posterior mean ``size`` of the
            level shift, and its ``sd``. `EngineMargin` gives the kind of ``event``, which is "wash", "visit", "change
            of group" or "unrecorded step", and the posterior mean ``gain`` in margin with its ``sd``, ``5%`` and
            ``95%`` points.
        """
        return self._paths.event_table(self.estimates)
