"""What an `EngineMargin` costs, against `LinearTrend` and as the records grow."""

from common import processor_seconds, row

import bayes_engine as be

ALL = {"smoothed": True, "washes": 400, "break_in": True}


def seconds(model, cycles, **traits):
    """The mean over three simulated fleets."""
    tables = [be.simulate.recorded_margins(cycles, seed=seed, **traits) for seed in range(3)]
    model.fit(tables[0], draws=20, tune=20, progress=False)
    return processor_seconds(lambda: [model.fit(table, progress=False) for table in tables]) / 3


def run():
    model = be.EngineMargin()
    for name, traits in (("plain", {}), ("with all four traits", ALL)):
        ours, peer = (seconds(one, [1500], **traits) for one in (model, be.LinearTrend()))
        result = f"{ours / peer:.1f} × ({ours:.1f} s, {peer:.1f} s)"
        yield row(
            f"An engine of 1,500 readings, {name}, against `LinearTrend`", result, "at most 10 ×", ours <= 10 * peer
        )
    ratio = seconds(model, [6000], **ALL) / seconds(model, [1500], **ALL)
    yield row("6,000 readings against 1,500", f"{ratio:.1f} ×", "about 4 ×", ratio <= 5)
    ratio = seconds(model, [500] * 20, **ALL) / seconds(model, [500] * 5, **ALL)
    yield row("20 engines against 5", f"{ratio:.1f} ×", "about 4 ×", ratio <= 5)
