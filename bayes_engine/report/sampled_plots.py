"""The plot of a posterior whose records the package does not know: their replicates, or else the draws themselves."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from bayes_engine.inference.model import Fit
from bayes_engine.inference.sampled import replicated
from bayes_engine.report import style

MAX_PANELS = 3
MAX_POINTS = 400


def _parameters(fit: Fit) -> Figure:
    names = fit.summarised[:MAX_PANELS]
    figure, axes = style.panels(*[1.9] * len(names))
    for ax, name in zip(axes, names):
        draws = fit.estimates[name].reshape(fit.estimates.size, -1)
        ax.hist(draws[:, 0], 50, density=True, color=style.SKY)
        style.label(
            ax,
            f"The posterior of {'the first element of ' * (draws.shape[1] > 1)}{name}",
            "value (its own units)",
            "density",
            None,
        )
    return figure


def posterior(fit: Fit) -> Figure:
    """Each observed value against its posterior predictive median and 90% interval, in the order of those medians."""
    if not {"posterior_predictive", "observed_data"} <= fit.estimates.groups.keys():
        return _parameters(fit)
    if not (each := list(replicated(fit.estimates, False))[:MAX_PANELS]):
        return _parameters(fit)
    figure, axes = style.panels(*[2.8] * len(each))
    for ax, (name, values, copies) in zip(axes, each):
        shown = np.unique(np.linspace(0, len(values) - 1, MAX_POINTS).astype(int))
        low, middle, high = np.quantile(copies[:, shown], [0.05, 0.5, 0.95], axis=0, method="nearest")
        order, place = np.argsort(middle), np.arange(len(shown))
        ax.vlines(place, low[order], high[order], color=style.SKY, linewidth=1.5, label="90% predictive interval")
        ax.plot(place, values[shown][order], ".", color="black", markersize=3, label="observed")
        style.label(
            ax, f"The values of {name} and their replicates", "record (by predictive median)", "value (its own units)"
        )
    return figure
