"""ArviZ's plots, drawn on our axes. ArviZ 1 has them in `arviz_plots`, and ArviZ 0 under other names."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib import metadata
from types import ModuleType

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy import stats

from bayes_engine.inference.problem import import_old_arviz
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array, Flags
from bayes_engine.report import style
from bayes_engine.report.style import BLUE, RED, SERIES

IS_OLD = metadata.version("arviz").startswith("0.")
SAMPLE = ("chain", "draw")
ENVELOPE = 0.99  # the probability that a sound chain stays inside it
THINNING = 5  # for the envelope, which is for independent draws
DIVERGED = {"color": RED, "marker": "x", "alpha": 1.0}


@contextmanager
def _arviz() -> Iterator[ModuleType]:
    """The library, without its warnings about the very faults that the picture is to show."""
    with warnings.catch_warnings(action="ignore"):
        import_old_arviz()
        if IS_OLD:
            import arviz as library
        else:
            import arviz_plots as library
        yield library


def _on(az: ModuleType, axes: Mapping[str, Axes], data: xr.Dataset, **aesthetics: object) -> dict[str, object]:
    """The arguments that make ArviZ 1 draw each variable on its own one of these axes."""
    plots = xr.Dataset({name: ((), np.array(ax, object)) for name, ax in axes.items()})
    figure = xr.Dataset({"figure": ((), np.array(next(iter(axes.values())).figure, object))})
    tree = xr.DataTree.from_dict({"/": figure, "plot": plots})
    return {
        "plot_collection": az.PlotCollection(data, tree, backend="matplotlib", **aesthetics),
        "backend": "matplotlib",
    }


def _tree(**groups: Mapping[str, Array]) -> xr.DataTree:
    def dataset(draws: Mapping[str, Array]) -> xr.Dataset:
        coords = dict(zip(SAMPLE, map(np.arange, next(iter(draws.values())).shape)))
        return xr.Dataset({name: (SAMPLE, own) for name, own in draws.items()}, coords)

    return xr.DataTree.from_dict({name: dataset(draws) for name, draws in groups.items()})


def densities(axes: Sequence[Axes], each: Sequence[Sequence[Array]], colours: Sequence[str]) -> None:
    """On each of the axes, the density of several sets of draws, in these colours."""
    size = min(len(own) for sets in each for own in sets)
    draws = {
        str(j): np.array([np.sort(own)[weighted.thin(len(own), size)] for own in sets]) for j, sets in enumerate(each)
    }
    with _arviz() as az:
        if IS_OLD:
            for ax, sets in zip(axes, draws.values()):
                for own, colour in zip(sets, colours):
                    az.plot_kde(own, plot_kwargs={"color": colour}, textsize=10, ax=ax)
            return
        data = xr.Dataset({name: (("set", "draw"), own) for name, own in draws.items()}, {"set": range(len(colours))})
        hidden = dict.fromkeys(
            ("credible_interval", "point_estimate", "point_estimate_text", "title", "remove_axis"), False
        )
        on = _on(az, dict(zip(draws, axes)), data, aes={"color": ["set"]}, color=list(colours))
        az.plot_dist(data, kind="kde", sample_dims="draw", visuals=hidden, **on)


def ranks(axes: Sequence[Axes], each: Sequence[Array]) -> None:
    """On each of the axes, how far each chain's ranks are from uniform, in their envelope."""
    draws = {str(j): own[:, ::THINNING] for j, own in enumerate(each)}
    with _arviz() as az:
        if not IS_OLD:
            tree, colours = _tree(posterior=draws), np.resize(SERIES, len(each[0])).tolist()
            on = _on(az, dict(zip(draws, axes)), tree["posterior"].dataset, aes={"color": ["chain"]}, color=colours)
            hidden = dict.fromkeys(("xlabel", "title", "remove_axis"), False)
            az.plot_rank(tree, envelope_prob=ENVELOPE, method="envelope", thin=False, visuals=hidden, **on)
            return
        for ax, chains in zip(axes, draws.values()):
            shares = (stats.rankdata(chains).reshape(chains.shape) - 0.5) / chains.size
            for j, own in enumerate(shares):
                band = {
                    "confidence_bands": not j and "optimized",
                    "ci_prob": ENVELOPE,
                    "fill_kwargs": {"color": style.GREY},
                }
                line = {"plot_kwargs": {"color": SERIES[j % len(SERIES)]}, "eval_points": np.linspace(0, 1, 50)}
                az.plot_ecdf(own, cdf=stats.uniform.cdf, difference=True, ax=ax, **band, **line)


def pairs(axes: Sequence[Axes], across: Sequence[Array], up: Array, diverging: Flags) -> None:
    """On each of the axes, one parameter against another, with the divergent draws marked."""
    draws = {str(j): own for j, own in enumerate(across)}
    tree = _tree(posterior=draws | {"up": up}, sample_stats={"diverging": diverging})
    with _arviz() as az:
        if IS_OLD:
            looks = {"scatter_kwargs": {"color": BLUE, "s": 8, "alpha": 0.4}, "textsize": 10}
            looks["divergences_kwargs"] = DIVERGED | {"markeredgecolor": RED, "markersize": 5}
            for name, ax in zip(draws, axes):
                az.plot_pair(
                    az.InferenceData.from_datatree(tree), var_names=[name, "up"], divergences=True, ax=ax, **looks
                )
            return
        visuals = {"scatter": {"color": BLUE, "size": 4, "alpha": 0.4, "width": 0}, "xlabel": False, "ylabel": False}
        visuals["divergence"] = DIVERGED | {"size": 20, "width": 1} if diverging.any() else False
        on = _on(az, dict(zip(draws, axes)), tree["posterior"].dataset[list(draws)], aes={"overlay": ["chain"]})
        az.plot_pair_focus(tree, "up", var_names=list(draws), visuals=visuals, **on)


def energy(ax: Axes, energies: Array) -> None:
    """The distribution of the energy in blue, and that of its steps in orange."""
    tree, colours = _tree(sample_stats={"energy": energies}), [BLUE, style.ORANGE]
    with _arviz() as az:
        if IS_OLD:
            idata = az.InferenceData.from_datatree(tree)
            az.plot_energy(idata, bfmi=False, legend=False, fill_color=colours, fill_alpha=(0.4, 0.4), ax=ax)
            for drawn in ax.collections:
                drawn.set_label("")
            return
        data = xr.Dataset({"Energy": ("energy", np.zeros(2))}, {"energy": ["marginal", "transition"]})
        on = _on(az, {"Energy": ax}, data, aes={"color": ["energy"]}, color=colours)
        az.plot_energy(tree, kind="kde", show_bfmi=False, visuals={"legend": False, "title": False}, **on)
