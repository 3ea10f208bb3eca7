"""A picture for each check of the sampler and the prior."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator
from scipy import special

from bayes_engine.checks import loo, sensitivity
from bayes_engine.checks.predictive import require_known_priors
from bayes_engine.common.display import counted, rounded
from bayes_engine.common.errors import DataError, choice, suggest
from bayes_engine.inference import abilities, densities, diagnostics
from bayes_engine.inference.model import Fit, elements_of, members_of
from bayes_engine.inference.sampled import as_sampled
from bayes_engine.numerics import weighted
from bayes_engine.numerics.arrays import Array
from bayes_engine.report import by_arviz, style
from bayes_engine.report.style import BLUE, GREY, ORANGE, RED

MAX_SHOWN, MAX_CHOSEN = 3, 12  # parameters, by default and on request
MAX_SEARCHED = 300  # elements, among which the worst are sought
WIDE = 8.0  # the ratio of the ends of a positive parameter's draws, from which its axis is logarithmic
AGES = re.compile(r"(scale|group_scale|median|threshold|B[\d.]+)(\[.*)?")  # the parameters that are ages
Names = str | Sequence[str] | None


def _worst_run(fit: Fit) -> str:
    """Of the members or the units that were sampled apart, that which broke most rules, or else mixed worst."""
    runs = fit.diagnostics
    return max(
        runs, key=lambda name: (len(diagnostics.failed_rules(runs[name])), -np.nan_to_num(runs[name]["ess_bulk"]))
    )


def _one_model(fit: Fit, member: str | None, default: str | None = None) -> tuple[Fit, str]:
    """An average is shown one member at a time: by default the heaviest."""
    if not (members := members_of(fit)):
        if member is not None:
            raise DataError("member= is for a fit of ModelAverage.")
        return fit, ""
    choice("member", member := member or default or max(members, key=lambda name: members[name][1]), members)
    return members[member][0], f"{member}: "


def _draws(fit: Fit, wanted: Names, among: Sequence[str]) -> dict[str, Array]:
    """The elements that vary, of the `wanted` parameters or else of these. Of units fitted alone, the worst one's."""
    found: dict[str, Array] = {}
    if wanted is not None:
        known = list(map(str, fit.idata["posterior"].data_vars))
        for name in [wanted] if isinstance(wanted, str) else wanted:
            whole = name if name in known else str(name).partition("[")[0]
            each = elements_of(fit, [whole] * (whole in known))
            if not (own := each if name == whole else {name: each[name]} if name in each else {}):
                raise DataError(f"There is no parameter {name!r}. {suggest(name, each or known)}")
            found |= own
        if len(found) > MAX_CHOSEN:
            raise DataError(f"That is {len(found)} parameters, and a plot shows {MAX_CHOSEN}. Name fewer.")
    else:
        found = elements_of(fit, among)
        if abilities.fits_units_alone(fit.model) and len(fit.diagnostics) > 1:
            found = {name: own for name, own in found.items() if name.endswith(f"[{_worst_run(fit)}]")} or found
    found = {name: own.astype(float) for name, own in found.items() if np.isfinite(own).all() and own.max() > own.min()}
    if not found:
        raise DataError("No parameter varies over the draws, so there is nothing to plot.")
    return dict(list(found.items())[:MAX_SEARCHED])


def _first(draws: Mapping[str, Array], wanted: Names, badness: Array | None = None) -> dict[str, Array]:
    order = (
        range(len(draws))
        if badness is None or wanted
        else np.argsort(-np.nan_to_num(badness, nan=np.inf), kind="stable")
    )
    return dict([list(draws.items())[j] for j in order][: MAX_CHOSEN if wanted else MAX_SHOWN])


def _is_wide(*sets: Array) -> bool:
    low, high = np.quantile(np.concatenate(sets, axis=None), [0.005, 0.995])
    return all(own.min() > 0 for own in sets) and high > WIDE * low


def _as_powers(ax: Axes, which: str) -> None:
    """Label an axis of logarithms with the numbers themselves."""
    axis = getattr(ax, f"{which}axis")
    low, high = axis.get_view_interval()
    if high - low > 3:
        axis.set_major_locator(MaxNLocator(4, integer=True))
    else:
        steps = np.log10([1, 3] if high - low > 1.5 else [1, 2, 5])
        axis.set_major_locator(FixedLocator(np.add.outer(np.arange(np.floor(low), high), steps).ravel()))
    axis.set_major_formatter(FuncFormatter(lambda power, _: f"{float(f'{10.0 ** min(power, 300):.2g}'):,.9g}"))


def _with_unit(fit: Fit, name: str) -> str:
    is_age = isinstance(fit.model, abilities.OfLives) and AGES.fullmatch(name) and fit.data.time_unit
    return f"{name} ({fit.data.time_unit})" if is_age else name


def _key(ax: Axes, colours: Mapping[str, str]) -> None:
    for name, colour in colours.items():
        ax.plot([], [], color=colour, label=name)


def _densities(axes: Sequence[Axes], each: Sequence[Sequence[Array]], colours: Mapping[str, str]) -> None:
    """The far tails of a wide prior are left out, or nothing else could be seen."""
    are_wide, shown = [_is_wide(*sets) for sets in each], []
    for sets, is_wide in zip(each, are_wide):
        scaled = [np.log10(own.ravel()) if is_wide else own.ravel() for own in sets]
        low, high = np.quantile(scaled[0], [0.02, 0.98]) if _has_far_tails(scaled[0]) else (-np.inf, np.inf)
        low, high = min(low, scaled[-1].min()), max(high, scaled[-1].max())
        shown.append([own[(own >= low) & (own <= high)] for own in scaled])
    by_arviz.densities(axes, shown, list(colours.values()))
    for ax, is_wide in zip(axes, are_wide):
        ax.set(yticks=[], ylim=(0, None))
        if is_wide:
            _as_powers(ax, "x")
        else:
            ax.xaxis.set_major_locator(MaxNLocator(4))
    _key(axes[0], colours)


def _has_far_tails(values: Array) -> bool:
    return bool(np.ptp(values) > 4 * np.ptp(np.quantile(values, [0.1, 0.9])))


def prior(fit: Fit, parameters: Names = None, member: str | None = None) -> Figure:
    """Each parameter's prior against its posterior. Those that were given come first."""
    fit, whose = _one_model(fit, member)
    if "prior" not in fit.idata.children:
        raise DataError("These draws come with none from the prior. PyMC's sample_prior_predictive gives them.")
    names = sorted(fit.summarised, key=lambda name: name not in fit.model.priors)
    priors = elements_of(
        fit, [name for name in map(str, fit.idata["prior"].data_vars) if name in fit.estimates.values], "prior"
    )
    draws = _draws(fit, parameters, [name for name in names if name in fit.idata["prior"]])
    if missing := [name for name in draws if name not in priors]:
        raise DataError(f"There are no draws from the prior of {missing[0]}.")
    draws = _first(draws, parameters)
    figure, axes = style.panels(*[1.9] * len(draws))
    each = [(priors[name][np.isfinite(priors[name])], own) for name, own in draws.items()]
    _densities(axes, each, {"prior": ORANGE, "posterior": BLUE})
    for ax, name in zip(axes, draws):
        style.label(ax, f"{whose}Prior against posterior" * (ax is axes[0]), _with_unit(fit, name), "density")
    return figure


def _resampled(draws: Array, logs: Array) -> Array:
    """At even steps along the sorted draws, which adds no noise of its own."""
    order = np.argsort(draws.ravel())
    return draws.ravel()[order][weighted.resample(special.softmax(logs[order]), weighted.strata(draws.size))]


def power_scaling(fit: Fit, parameters: Names = None, member: str | None = None) -> Figure:
    """The posterior as the prior, and as the likelihood, is raised to a power. The most sensitive parameters."""
    fit, whose = _one_model(
        fit, member, sensitivity.least_sure_member(fit)[0] if members_of(fit) and not member else None
    )
    require_known_priors(fit)
    model, estimates = as_sampled(fit).model, fit.estimates
    logs = [densities.log_prior(model, estimates), densities.total_log_likelihood(model, estimates)]
    logs = [own[:, list(fit.diagnostics).index(_worst_run(fit)) if own.shape[1] > 1 else 0] for own in logs]
    draws = _draws(fit, parameters, fit.summarised)
    pulls = np.array([abs(np.corrcoef(np.argsort(np.argsort(own.ravel())), logs[0])[0, 1]) for own in draws.values()])
    draws = _first(draws, parameters, pulls)
    figure, axes = style.grid(len(draws), 2, 1.8)
    powers = {f"power {sensitivity.WEAKER}": BLUE, f"power {sensitivity.STRONGER}": RED, "as fitted": GREY}
    each = [
        [_resampled(own, (power - 1) * log) for power in (*sensitivity.POWERS, 1)]
        for own in draws.values()
        for log in logs
    ]
    _densities(list(axes.flat), each, powers)
    for row, name in zip(axes, draws):
        row[1].sharex(row[0])
        for ax, what in zip(row, ("prior", "likelihood")):
            title = f"{whose * (what == 'prior')}Scaling the {what}" * (ax in axes[0])
            style.label(ax, title, _with_unit(fit, name), "density")
    return figure


def ranks(fit: Fit, parameters: Names = None, member: str | None = None) -> Figure:
    """The ranks by chain of the parameters with the highest R-hat."""
    fit, whose = _one_model(fit, member, _worst_run(fit))
    draws = _draws(fit, parameters, list(map(str, fit.idata["posterior"].data_vars)) if not fit.ok else fit.summarised)
    if fit.settings.chains < 2:
        draws = {name: own[:, : own.size // 2 * 2].reshape(2, -1) for name, own in draws.items()}
    if min(own.shape[1] for own in draws.values()) < 10 * by_arviz.THINNING:
        raise DataError(f"A plot of ranks needs {10 * by_arviz.THINNING} draws in each chain.")
    draws = _first(draws, parameters, weighted.r_hat(np.array(list(draws.values()))))
    figure, axes = style.panels(*[1.9] * len(draws))
    by_arviz.ranks(axes, list(draws.values()))
    for ax, name in zip(axes, draws):
        title = f"{whose}Ranks by chain, which should stay in the {by_arviz.ENVELOPE:.0%} envelope" * (ax is axes[0])
        style.label(ax, title, f"rank of {name} (share of all draws)", "excess (share)", None)
    return figure


def _statistic(fit: Fit, name: str) -> Array | None:
    """As (chain, draw); of units fitted alone, the worst one's."""
    if "sample_stats" not in fit.idata.children or name not in fit.idata["sample_stats"]:
        return None
    found = fit.idata["sample_stats"][name]
    return (found if found.ndim == 2 else found.sel({found.dims[2]: _worst_run(fit)})).values


def pairs(fit: Fit, parameters: Names = None, member: str | None = None) -> Figure:
    """Parameters against one another. With divergences, those in which the divergent draws stand out most."""
    fit, whose = _one_model(fit, member, _worst_run(fit))
    diverging = _statistic(fit, "diverging")
    has_diverged = diverging is not None and bool(diverging.any())
    draws = _draws(
        fit, parameters, list(map(str, fit.idata["posterior"].data_vars)) if has_diverged else fit.summarised
    )
    marks = np.zeros(next(iter(draws.values())).shape, bool) if diverging is None else diverging.astype(bool)
    if len(draws) < 2 and (density := _statistic(fit, "lp")) is not None:
        draws["log density"] = density
    if len(draws) < 2:
        raise DataError("A plot of pairs needs two parameters.")
    shares = (np.argsort(np.argsort(own.ravel()))[marks.ravel()] / own.size for own in draws.values())
    apart = np.array([((own - 0.5) ** 2).mean() + (own.mean() - 0.5) ** 2 for own in shares]) if has_diverged else None
    apart = None if apart is None else np.abs(apart - 1 / 12)
    draws = _first(draws, parameters, apart)
    names, is_wide = list(draws), {name: _is_wide(own) for name, own in draws.items()}
    values = [np.log10(own) if is_wide[name] else own for name, own in draws.items()]
    figure, axes = style.grid(len(names) - 1, len(names) - 1, 4.0 if len(names) == 2 else 5.4 / (len(names) - 1))
    for row, name in enumerate(names[1:]):
        by_arviz.pairs(list(axes[row, : row + 1]), values[: row + 1], values[row + 1], marks)
        for ax, other in zip(axes[row, : row + 1], names):
            style.label(ax, "", _with_unit(fit, other), _with_unit(fit, name), None)
            ax.xaxis.set_major_locator(MaxNLocator(4))
            for which, own in (("x", other), ("y", name)):
                if is_wide[own]:
                    _as_powers(ax, which)
        for ax in axes[row, row + 1 :]:
            ax.remove()
    title = f"{counted(int(marks.sum()), 'divergence')}, marked in red" if has_diverged else "no divergence"
    axes[0, 0].set_title(style.text(f"{whose}Pairs{f': {title}' * (diverging is not None)}"), **style.TITLE)
    return figure


def energy(fit: Fit, member: str | None = None) -> Figure:
    """The energy against its steps. If the steps are much the narrower, the sampler cannot reach the tails."""
    fit, whose = _one_model(fit, member, _worst_run(fit))
    if (energies := _statistic(fit, "energy")) is None:
        raise DataError("The draws do not record the energy in sample_stats.")
    figure, (ax,) = style.panels(2.8)
    by_arviz.energy(ax, energies)
    _key(ax, {"energy": BLUE, "step in energy": ORANGE})
    bfmi = fit.diagnostics[_worst_run(fit)].get("bfmi")
    title = f"{whose}Energy: the two should be about as wide" + f" (BFMI {rounded(bfmi or 0, digits=2)})" * bool(bfmi)
    ax.set(yticks=[], ylim=(0, None))
    style.label(ax, title, "energy less its mean (nats)", "density")
    return figure


def left_out(fit: Fit) -> Figure:
    """How much better each record is fitted for being in the data, marked where its Pareto k is too high."""
    result = loo.loo(fit)
    figure, (ax,) = style.panels(2.8)
    is_high = result.pareto_k > result.good_k
    ax.plot(np.flatnonzero(~is_high), result.influence[~is_high], ".", color=BLUE, markersize=4)
    if is_high.any():
        ax.plot(
            np.flatnonzero(is_high),
            result.influence[is_high],
            "x",
            color=RED,
            label=f"Pareto k above {result.good_k:.2g}",
        )
    ax.axhline(loo.INFLUENTIAL, color=GREY, linestyle="--", label="from here, a high Pareto k fails the check")
    style.label(
        ax, "Each record's influence on its own fit", "row of loo(fit).to_frame() (number)", "influence (log density)"
    )
    return figure
