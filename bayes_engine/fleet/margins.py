"""`Margins`: from the fit of a fleet's margins to each engine's remaining life, and to the runs that follow."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_engine.common.display import counted
from bayes_engine.common.errors import DataError, NotOffered
from bayes_engine.common.notes import Kind, Notes, for_all
from bayes_engine.common.shares import Share, share_range
from bayes_engine.decisions.fleet_forecast import RESTORATION
from bayes_engine.fleet.fleet import Fleet
from bayes_engine.inference.model import Fit
from bayes_engine.inference.parallel import ExecutorLike
from bayes_engine.life import Life, as_life
from bayes_engine.models.degradation.engine_margin import KINDS, STEP, EngineMargin, Findings

NEW = "new"
USUAL_SHARE = (0.6, 0.8)  # of a new engine's margin, which trade sources say that a CFM56's restoration gives back
FEW_READINGS = 3  # after a restoration, which then shows what it gave back
NO_READINGS = "The engine has no readings in this run, so its margin is forecast from the fleet's and from its age."


@dataclass(frozen=True, eq=False)
class Margins:
    """The lives under a `fit` of the margins of a `fleet` of one type. Each run is computed once.

    While the records show no restoration, one gives back a `share` of a new engine's margin. So it does if a share is
    asked for. `washes` is an interval, or None for washes as before.
    """

    fit: Fit
    fleet: Fleet
    _runs: dict[tuple[object, ...], Life] = field(default_factory=dict)

    @property
    def _is_detailed(self) -> bool:
        return isinstance(self.fit.model, EngineMargin)

    @cached_property
    def _ratings(self) -> set[str]:
        return {label for own in self.fit.data.groups.values() for label in own.values()}

    @cached_property
    def _read_since(self) -> dict[str, list[int]]:
        """The number of readings after each restoration, for each engine that has had one."""
        data = self.fit.data
        times = data.frame.dropna(subset=[data.signals[0]]).groupby("unit")["time"]
        return {
            name: [int((own > time).sum()) for time in data.visits[name]] for name, own in times if name in data.visits
        }

    @cached_property
    def is_young(self) -> bool:
        """Whether the records show no restoration yet."""
        return self._is_detailed and all(count < FEW_READINGS for own in self._read_since.values() for count in own)

    def _options(self, washes: float | None) -> dict[str, float]:
        if washes is not None and not self._is_detailed:
            raise DataError("Other washes need a margin model that knows of them, such as EngineMargin().")
        return {} if washes is None else {"washes": washes}

    def _run(self, workscope: str | None, rating: object, washes: float | None, share: Share | None) -> Life:
        """A workscope or a rating that the fit has not seen gives the mixture over those that it has."""
        options: dict[str, object] = {**self._options(washes)}
        if self._is_detailed:
            options["group"] = rating if rating in self._ratings else None
            if self.is_young or (share is not None and workscope != NEW):
                options["restored_share"] = share_range(
                    "restored_share", 1 if workscope == NEW else share or USUAL_SHARE
                )
            else:
                options["workscope"] = workscope
        if (key := tuple(options.items())) not in self._runs:
            try:
                self._runs[key] = self.fit.new_life(**options)
            except DataError:
                if options.get("workscope") is None:
                    raise
                return self._run(None, rating, washes, share)
        return self._runs[key]

    def _by_workscope(self, washes: float | None, share: Share | None) -> dict[str, Life]:
        done = sorted({name for own in self.fit.data.workscopes.values() for name in own.values()}) * self._is_detailed
        lives = {}
        for scope in done or [None]:
            each = {name: self._run(scope, own, washes, share) for name, own in self.fleet.engines["rating"].items()}
            lives[scope or RESTORATION] = as_life(each) if self._ratings else next(iter(each.values()))
        return lives

    @cached_property
    def _lacking(self) -> NotOffered | None:
        """Why the life after a restoration cannot be forecast, if it cannot."""
        try:
            self._by_workscope(None, None)
        except NotOffered as error:
            return error
        return None

    @property
    def notes(self) -> Notes:
        """What a forecast must say of these lives."""
        text = f"The life after a restoration cannot be forecast. {self._lacking}"
        return for_all(text, Kind.EVIDENCE) if self._lacking else ()

    def restored(self, washes: float | None = None, share: Share | None = None) -> dict[str, Life] | None:
        """The life after each workscope that has been done, at each engine's present rating."""
        return None if self._lacking else self._by_workscope(washes, share)

    def new(self, washes: float | None = None) -> Life | None:
        """The first run of a new engine. If none has been seen, it is that after a restoration."""
        return None if self._lacking else self._run(NEW, None, washes, None)

    def _unread(self, name: str, washes: float | None, share: Share | None) -> Life:
        """The remaining life of an engine that has no readings in its present run."""
        visits, state = self.fleet.visits, self.fleet.engines.loc[name]
        done = visits[(visits["engine"] == name) & visits["restores"]]["workscope"]
        age = float(state["cycles_since_restoration"])
        is_first_run = done.empty and not age < state["cycles_since_new"]
        life = self._run(
            NEW if is_first_run else done.iloc[-1] or None if len(done) else None, state["rating"], washes, share
        )
        flown = self.fleet.parts[name].frame["age"].min() if name in self.fleet.parts else 0.0
        age = max(age, np.nan_to_num(flown)) if is_first_run and np.isnan(state["cycles_since_new"]) else age
        if not life.predictive.sf(age) > 0.01:
            raise DataError(
                f"{name} has no readings, and its {age:,.0f} cycles are more than a run lasts. Give its cycles since "
                'restoration in the installations, in a column "CSO", or add its readings or its last shop visit.'
            )
        notes = for_all(NO_READINGS, Kind.EVIDENCE) if age else ()
        return life.given(age, in_data=True).with_provenance(notes=notes, assumed=())

    def remaining(self, washes: float | None = None, share: Share | None = None, executor: ExecutorLike = None) -> Life:
        """Each engine's remaining life."""
        life, names = self.fit.life(executor=executor, **self._options(washes)), list(self.fleet.engines.index)
        is_guessed = self.is_young and not self._lacking
        unread = [name for name in names if name not in (life.units or ()) or (is_guessed and name in self._read_since)]
        if not unread:
            return life[names]
        if self._lacking:
            raise DataError(f"{counted(len(unread), 'engine')}, such as {unread[0]}, has no readings. {self._lacking}")
        whole = as_life({name: self._unread(name, washes, share) if name in unread else life[name] for name in names})
        if not (read := [name for name in names if name not in unread]):
            return whole
        own = [pair for pair in whole.provenance.notes if pair[0] in unread]
        return whole.with_provenance(notes=(*life[read].provenance.notes, *own), assumed=life[read].provenance.assumed)

    def steps(self) -> pd.DataFrame:
        """The ``engine``, ``date`` and ``size`` of each step in a present run that no record explains."""
        model, data, rows = self.fit.model, self.fit.data, []
        if isinstance(model, EngineMargin):
            stepped = {name for name, own in self.fit.learned["findings"].items() if Findings(*own).steps}
            for name in sorted(stepped.intersection(self.fleet.engines.index)):
                events, (times, days) = model.event_table(self.fit.estimates, unit=name), data.days[name].T
                is_step = (events["event"] == KINDS[STEP]) & (
                    events["time"] > max(data.visits.get(name, ()), default=0)
                )
                for time, size in events.loc[is_step, ["time", "gain"]].to_numpy():
                    day = days[min(np.searchsorted(times, time), len(days) - 1)]
                    rows.append((name, pd.Timestamp(int(day), unit="D"), size))
        return pd.DataFrame(rows, columns=["engine", "date", "size"])
