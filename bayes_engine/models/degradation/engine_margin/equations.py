"""The margin model as a report states it."""

from bayes_engine.common.display import listing
from bayes_engine.data.readings import Readings
from bayes_engine.inference.equation import Equation
from bayes_engine.inference.estimates import Estimates
from bayes_engine.models.degradation.base import SignalModel
from bayes_engine.models.degradation.engine_margin.conditions import Conditions
from bayes_engine.models.degradation.engine_margin.dynamics import RATE_CORRELATION, VISIT_LAG_RATIO
from bayes_engine.models.degradation.engine_margin.run_starts import RunStarts


def _conditions(estimates: Estimates[Readings]) -> list[Equation]:
    if "effects" not in estimates.values:
        return []
    reference, axes = Conditions(*estimates.learned["conditions"])
    settings = ", ".join(f"{name} = {value:.6g}" for name, value in zip(estimates.data.settings, reference))
    columns = "; ".join(", ".join(f"{value:.5g}" for value in column) for column in axes.T)
    words = f"The correction for the flight condition z. The reference is {settings}, and A has the columns {columns}."
    return [Equation(r"c_i = (z_i - z_{\mathrm{ref}})^T A \; \mathrm{effects}", words)]


def _run_starts(estimates: Estimates[Readings]) -> list[Equation]:
    starts, found = RunStarts.of(estimates.learned), []
    if starts.workscopes:
        pooled = r"L_j \sim \mathrm{Normal}(\mathrm{restoration\_loss},\ \mathrm{workscope\_sd})"
        lone = r"L_j = \mathrm{restoration\_loss}"
        words = (
            f"A restoration with the workscope j, which is one of {listing(starts.workscopes, 30)}, gives less margin "
            "than a new engine has. A repair changes nothing."
        )
        loss = pooled if len(starts.workscopes) > 1 else lone
        found.append(Equation(rf"E x = \mathrm{{start\_margin}} - L_j, \quad {loss}", words))
    if len(starts.groups) > 1:
        words = (
            f"The group g adds to these means, against the group {starts.groups[0]}. A change of group moves x by the "
            "difference in group_margin, with the sd change_sd, and moves w by the difference in group_wear."
        )
        more = r" - L_j \; \mathrm{group\_loss}_g" if "group_loss" in estimates.values else ""
        latex = rf"\Delta E x = \mathrm{{group\_margin}}_g{more}, \quad \Delta E w = \mathrm{{group\_wear}}_g"
        found.append(Equation(latex, words))
    return found


def margin(model: SignalModel, estimates: Estimates[Readings]) -> list[Equation]:
    """Return the equations, with the values of the parameters that this fit holds fixed."""
    fixed = dict(estimates.learned["fixed"])
    diffuse = fixed.pop("vague")
    held = ", ".join(f"{name} = {value:.6g}" for name, value in fixed.items()) or "none"
    conditions = _conditions(estimates)
    return [
        Equation(
            rf"y_i = x(t_i) + k(t_i) + a(t_i){' + c_i' if conditions else ''} + \epsilon_i, \quad \epsilon_i \sim "
            r"\mathrm{Normal}(0,\ \mathrm{scatter} \sqrt{1 - \mathrm{transient\_share}})",
            f"Each reading y, as a distance from the threshold of {model.threshold:g}, is the level x, the break-in "
            "k, a transient a and observation noise. The life ends when x + k first reaches 0.",
        ),
        *conditions,
        Equation(
            r"dx = -(w + f) \, dt + \mathrm{wander} \; dW_1, \quad "
            r"dw = \mathrm{acceleration} \; dt + \mathrm{rate\_wander} \; dW_2",
            "The level falls by permanent wear at the rate w, and by fouling at the rate f. The two W are independent "
            "Wiener processes.",
        ),
        Equation(
            r"dk = -k \, dt \,/\, \mathrm{break\_in\_time}, \quad \mathrm{Cov}(a(t), a(t + s)) = \mathrm{scatter}^2 "
            r"\; \mathrm{transient\_share} \; e^{-s / \mathrm{transient\_time}}",
            "The break-in decays exponentially, and the transient is an Ornstein-Uhlenbeck process.",
        ),
        Equation(
            r"x \sim \mathrm{Normal}(\mathrm{start\_margin},\ \mathrm{start\_sd}), \quad "
            r"k \sim \mathrm{Normal}(\mathrm{break\_in},\ \mathrm{break\_in\_sd})",
            "The start of each run. A record that joins a run at an unknown age, or that has an unrecorded step, has a "
            f"diffuse level with the sd {diffuse:.4g}.",
        ),
        Equation(
            r"w \sim \mathrm{Normal}(\mathrm{wear\_rate},\ \mathrm{wear\_sd}), \quad "
            r"f \sim \mathrm{Normal}(\mathrm{fouling\_rate},\ \mathrm{fouling\_sd})",
            f"Each run has its own w, which has the correlation {RATE_CORRELATION:g} with that of the engine's last "
            "run. Each engine keeps its own f.",
        ),
        *_run_starts(estimates),
        Equation(
            r"\Delta x \sim \mathrm{Normal}(f s + \mathrm{fouling\_left} \cdot \mathrm{fouling\_rate} \cdot s_0,"
            r"\ \mathrm{wash\_sd}), \quad \Delta a \sim \mathrm{Normal}(0,\ \mathrm{lag\_sd})",
            "A wash, after fouling for the time s in this run and s₀ before the last shop visit. A shop visit moves "
            f"the transient {VISIT_LAG_RATIO**0.5:g} times as much. A Kalman filter integrates out all the states. "
            f"The parameters that are held fixed in this fit are: {held}.",
        ),
    ]
