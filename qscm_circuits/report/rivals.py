"""One model against another: in sample row by row, and on held-out drivers."""

from typing import TYPE_CHECKING

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.data.panel import Panel
from qscm_circuits.likelihood.evaluator import PanelLike
from qscm_circuits.likelihood.people import row_weights
from qscm_circuits.models.results.fit import Fit
from qscm_circuits.report import style
from qscm_circuits.report.inputs import titled
from qscm_circuits.studies.comparison import Comparison
from qscm_circuits.studies.verdict import CLEAR

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BUCKETS = 1000


def row_leads(panel: Panel, first: Fit, second: Fit) -> Floats:
    """Each row's part of the first fit's lead in log-likelihood, with weights that average 1."""
    ours, theirs = (fit.model.row_log_likelihoods(panel, fit) for fit in (first, second))
    weights = row_weights(panel)
    return np.asarray((ours - theirs) * weights / weights.mean())


def plot_cumulative_difference(
    panel: PanelLike,
    first: Fit,
    second: Fit,
    ax: "Axes | None" = None,
    *,
    labels: tuple[str, str] | None = None,
) -> "Axes":
    """Add up, row by row, how much more likely ``first`` finds the actions than ``second`` does.

    A steady climb is an advantage spread over many drivers. A few steps would be outliers.
    Sampling weights count, scaled to average 1.

    Parameters
    ----------
    panel
        A panel, DataFrame or file, with actions.
    first, second
        The two fits.
    ax
        The Matplotlib axes to draw on. By default, those of a new figure.
    labels
        Their two names. By default, their models' titles.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import qscm_circuits as qc
    >>> from qscm_circuits.report import plot_cumulative_difference
    >>> panel = qc.simulate(drivers=100)
    >>> lagged, plain = (qc.Classical(kind=kind).fit(panel) for kind in ("lagged-logit", "logit"))
    >>> ax = plot_cumulative_difference(panel, lagged, plain)
    """
    titles, panel = labels or list(titled([first, second])), first.model.read_panel(panel)
    total = np.concatenate([[0], np.cumsum(row_leads(panel, first, second))])
    # Each bucket's extremes are enough to draw it, and they keep any outlier in sight.
    buckets = np.array_split(np.arange(len(total)), min(_BUCKETS, len(total)))
    extremes = [rows[pick(total[rows])] for rows in buckets for pick in (np.argmin, np.argmax)]
    x = np.unique([0, *extremes, len(panel)])

    ax = style.axes_or_new(ax)
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    ax.fill_between(x, total[x], color=style.BLUE, alpha=0.1, linewidth=0)
    ax.plot(x, total[x], color=style.BLUE, linewidth=1.4, label=f"ends at {total[-1]:+,.1f}")
    ax.xaxis.set_major_formatter("{x:,.0f}")
    ax.locator_params(axis="x", nbins=5, integer=True)
    style.legend(ax)
    title, y = f"{titles[0]} minus\n{titles[1]}", "Cumulative log-likelihood"
    return style.finish(ax, title, f"Rows, {first.noun} by {first.noun}", y, simulated=panel.simulated)


def plot_held_out(comparison: Comparison, ax: "Axes | None" = None) -> "Axes":
    """Draw how far each model falls behind the best, on drivers whom its fit never saw.

    Each bar reaches two standard errors of that difference to either side.

    Parameters
    ----------
    comparison
        What :func:`compare` returns.
    ax
        The Matplotlib axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import qscm_circuits as qc
    >>> from qscm_circuits.report import plot_held_out
    >>> panel, runner = qc.simulate(drivers=60), qc.Runner(jobs=1)
    >>> ax = plot_held_out(qc.compare(panel, models=["logit", "lagged-logit"], folds=2, runner=runner))
    """
    frame = comparison.to_frame()
    ax, y = style.axes_or_new(ax, (7.0, 1.5 + 0.35 * len(frame))), np.arange(len(frame))
    ax.axvline(0, color=style.GREY, linewidth=0.8)
    tied = frame["tied_with_best"].to_numpy()
    groups = [
        (tied, "o", style.BLUE, "best, or tied with it"),
        (~tied, "s", style.VERMILION, "clearly worse"),
    ]
    for rows, marker, colour, label in groups:
        if rows.any():
            behind, margin = frame["difference"][rows], CLEAR * frame["se"][rows]
            ax.errorbar(behind, y[rows], xerr=margin, fmt=marker, color=colour, capsize=3, label=label)
    titles = [title + " *" * sees for title, sees in zip(frame["title"], frame["sees_actions"], strict=True)]
    ax.set_yticks(y, titles, parse_math=False)
    ax.set_ylim(len(frame) - 0.5, -0.5)
    style.legend(ax)
    x = f"Log-likelihood against the best, ± {CLEAR:g} SE"
    x += "\n* adds lags, or updates its state from actions" * bool(frame["sees_actions"].any())
    return style.finish(ax, "Held-out fit", x, "", simulated=bool(frame["simulated"].any()))
