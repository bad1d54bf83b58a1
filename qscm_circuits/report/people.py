"""How a random parameter differs between people."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from qscm_circuits.errors import InputError, require_known
from qscm_circuits.models.results.fit import Fit
from qscm_circuits.report import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

REACH = 2.6
"""In standard deviations: the curve holds 99% of people."""


def plot_random_parameter(
    fit: Fit, parameter: str, ax: "Axes | None" = None, *, people: pd.DataFrame | None = None
) -> "Axes":
    """Draw a random parameter's distribution over people, at the estimates.

    Parameters
    ----------
    fit
        A fit with random parameters.
    parameter
        The name of one of them.
    ax
        The Matplotlib axes to draw on. By default, those of a new figure.
    people
        What :meth:`Fit.person_values` returns, to add a histogram of those values.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import qscm_circuits as qc
    >>> from qscm_circuits.report import plot_random_parameter
    >>> spec = qc.Spec(random={"n_accel": "normal"}, random_draws=50, fixed={"sd_n_accel": 0.5})
    >>> panel = qc.simulate(drivers=60)
    >>> fit = qc.Classical(spec, kind="logit").fit(panel)
    >>> ax = plot_random_parameter(fit, "n_accel", people=fit.person_values(panel))
    """
    if not (random := fit.model.evaluator.random):
        raise InputError("This fit has no random parameter. List some under [random], and fit again.")
    require_known("random parameter", parameter, random)
    if people is not None and not (isinstance(people, pd.DataFrame) and parameter in people):
        raise InputError(f"people has no column {parameter}. Give what fit.person_values(panel) returns.")
    one, ax = random[parameter], style.axes_or_new(ax)
    z = np.linspace(-REACH, REACH, 201)
    values = one.at(fit.params[parameter], fit.params[one.spread], z)[0]
    if not np.ptp(values):
        ax.axvline(values[0], color=style.BLUE, label="everybody")
    else:
        density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) / np.maximum(np.abs(np.gradient(values, z)), 1e-12)
        ax.plot(values, density, color=style.BLUE, label=f"fitted {one.kind}")
        if people is not None:
            ax.hist(
                people[parameter], 25, density=True, color=style.ORANGE, alpha=0.5, label="people's means"
            )
        ax.set_ylim(0, 1.3 * ax.dataLim.ymax)
    style.legend(ax, loc="upper center", ncols=2, columnspacing=1, handlelength=1)
    return style.finish(ax, "How people differ", parameter, "Density", simulated=fit.data["simulated"])
