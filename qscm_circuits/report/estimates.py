"""What the data says about a model's parameters: response curves, and slices of the likelihood."""

from typing import TYPE_CHECKING

import numpy as np

from qscm_circuits.checks import count, number
from qscm_circuits.engines.backends import EngineLike
from qscm_circuits.errors import InputError, require_known
from qscm_circuits.likelihood.evaluator import PanelLike
from qscm_circuits.likelihood.params import Params
from qscm_circuits.models.model import Model
from qscm_circuits.models.predictor import Predictor
from qscm_circuits.models.results.fit import Fit
from qscm_circuits.progress import track
from qscm_circuits.report import style
from qscm_circuits.report.inputs import model_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_response_curve(
    fit: Fit, cue: str, ax: "Axes | None" = None, *, truth: Params | None = None
) -> "Axes":
    """Draw the angle that a cue gives over the range of the data, with a 95% interval at each point.

    Parameters
    ----------
    fit
        A fit of Q-SCM.
    cue
        The cue's name.
    ax
        The Matplotlib axes to draw on. By default, those of a new figure.
    truth
        The parameters that simulated data was drawn from, to add their curve.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import qscm_circuits as qc
    >>> from qscm_circuits.report import plot_response_curve
    >>> panel = qc.simulate(drivers=60)
    >>> held = {name: value for name, value in qc.PUBLISHED.items() if name != "k_dist"}
    >>> fit = qc.QSCM().fit(panel, method="local", start=qc.PUBLISHED, fixed=held, engine="numpy")
    >>> ax = plot_response_curve(fit, "dist", truth=qc.PUBLISHED)
    """
    curve, definition, ax = fit.response_curve(cue), fit.model.spec.cue(cue), style.axes_or_new(ax)
    colour = style.MOVES["cue" if definition.axis == "x" else "phase"]
    banded = curve["lower"].notna().any()
    ax.plot(
        curve["value"], curve["angle"], color=colour, label="estimate" if banded else "estimate (no band)"
    )
    if banded:
        ax.fill_between(
            curve["value"], curve["lower"], curve["upper"], color=colour, alpha=0.2, lw=0, label="95% band"
        )
    if truth is not None:
        values = fit.model.evaluator.one_persons(truth)
        arguments = [values[name] for name in definition.parameter_names]
        angles = definition.curve().angle(curve["strength"].to_numpy(), *arguments)
        ax.plot(curve["value"], angles, "--", color=style.INK, linewidth=1.2, label="truth")
    ax.set_ylim(bottom=min(0, ax.dataLim.ymin))
    style.legend(ax)
    level = definition.signal == "level"
    x = style.with_unit(definition.column) if level else f"{definition.signal} in the strength of {cue}"
    y = f"R{definition.axis.upper()} angle (radians)"
    return style.finish(ax, f"Response to {cue}", x, y, simulated=fit.data["simulated"])


def plot_likelihood_slice(
    panel: PanelLike,
    params: Params,
    parameter: str,
    ax: "Axes | None" = None,
    *,
    model: Model | None = None,
    span: tuple[float, float] | None = None,
    points: int = 301,
    engine: EngineLike = "compiled",
) -> "Axes":
    """Draw how the log-likelihood changes as one parameter moves and the rest are held.

    Each dot is one evaluation, so the jumps show as breaks.

    Parameters
    ----------
    panel
        A panel, DataFrame or file, with actions.
    params
        A fit, or parameters by name. The slice passes through them, and is 0 there.
    parameter
        The name of the one that moves.
    ax
        The Matplotlib axes to draw on. By default, those of a new figure.
    model
        By default the fit's own, or else the paper's Q-SCM.
    span
        The ``(low, high)`` range to cover. By default two standard errors each way, or a tenth of the
        parameter's usual range when there is no error.
    points
        How many values to try.
    engine
        As in :class:`Model`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import qscm_circuits as qc
    >>> from qscm_circuits.report import plot_likelihood_slice
    >>> ax = plot_likelihood_slice(qc.simulate(drivers=30), qc.PUBLISHED, "k_dev", points=40, engine="numpy")
    """
    shown = model_for(params, model)
    values = shown.evaluator.values(params)
    require_known("parameter", parameter, values)
    if parameter in shown.spec.fixed:
        raise InputError(f"The specification fixes {parameter}. Choose a free parameter, or another model.")
    panel, centre = shown.read_panel(panel), values[parameter]
    low, high = _usual_span(shown, params, parameter, centre) if span is None else span
    if not number(low, "The start of span") < number(high, "The end of span"):
        raise InputError(f"span must be (low, high) with low < high, not {span}.")
    grid = np.linspace(low, high, count(points, "points"))
    for end in low, high:
        shown.evaluator.parameters[parameter].require_in_domain(end, parameter)
    held = {name: value for name, value in values.items() if name != parameter}
    along, line = shown.evaluator.likelihood(panel, engine).holding(held), np.append(grid, centre)[:, None]
    pieces = track(np.array_split(line, len(line) // 16 + 1), f"Slicing {parameter}")
    heights = np.concatenate([along.values_at(piece) for piece in pieces])

    ax, change = style.axes_or_new(ax), heights[:-1] - heights[-1]
    ax.plot(grid, change, color=style.BLUE, linewidth=0.6, alpha=0.3)
    ax.plot(grid, change, ".", color=style.BLUE, markersize=3)
    if low <= centre <= high:
        label = f"{'estimate' if isinstance(params, Fit) else 'given value'}, {centre:.4g}"
        ax.axvline(centre, color=style.VERMILION, linestyle="--", linewidth=1, label=label)
    ax.locator_params(axis="x", nbins=6)
    style.legend(ax)
    return style.finish(
        ax, "Likelihood slice", parameter, "Change in log-likelihood", simulated=panel.simulated
    )


def _usual_span(model: Predictor, params: Params, name: str, centre: float) -> tuple[float, float]:
    parameter = model.evaluator.parameters[name]
    se = params.parameters[name].se if isinstance(params, Fit) and name in params.parameters else None
    usual = abs(centre) if parameter.log_scale else parameter.typical[1] - parameter.typical[0]
    reach = min(2 * se, usual) if se else usual / 10
    return max(centre - reach, min(parameter.lower, centre)), min(
        centre + reach, max(parameter.upper, centre)
    )
