"""Figures of how well a fit predicts a panel."""

from collections.abc import Callable, Sequence
from pathlib import Path
from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np

from qscm_circuits.errors import InputError
from qscm_circuits.files import replacing
from qscm_circuits.models.results.check import Check
from qscm_circuits.report import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FEW_ROWS = 10
"""A smaller bin is drawn hollow and alone, so that its noise does not bend the line."""


def plot_check(check: Check, axes: "Sequence[Axes] | None" = None) -> list["Axes"]:
    """Draw a fit's lead over the baselines, its calibration, and its run lengths beside the observed ones.

    Of many alternatives, it draws the six that were chosen most.

    Parameters
    ----------
    check
        What :meth:`Fit.check` returns.
    axes
        Three Matplotlib axes, or two if every episode has one row. By default, those of a new figure.

    Returns
    -------
    list of matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import qscm_circuits as qc
    >>> from qscm_circuits.report import plot_check
    >>> fit = qc.Classical(kind="logit").fit(qc.simulate(drivers=100))
    >>> len(plot_check(fit.check(qc.simulate(drivers=100, seed=1))))
    3
    """
    if not isinstance(check, Check):
        raise InputError(f"Give what fit.check(panel) returns, not {type(check).__name__}.")
    if axes is None:
        import matplotlib.pyplot as plt

        axes = _laid_out(check, plt.figure())
    if len(axes) != len(drawings := parts(check)):
        raise InputError(f"This check has {len(drawings)} figures, so give as many axes, not {len(axes)}.")
    return [draw(check, ax) for draw, ax in zip(drawings, axes, strict=True)]


def save_check(check: Check, path: Path) -> None:
    from matplotlib.figure import Figure  # Without pyplot, so that it needs no display.

    plot_check(check, _laid_out(check, figure := Figure()))
    with replacing(path) as temporary:
        figure.savefig(temporary, format=path.suffix[1:].lower(), dpi=140)


def parts(check: Check) -> "dict[Callable[..., Axes], str]":
    """Each figure's function, and its caption."""
    found: dict[Callable[..., Axes], str] = {
        _draw_scores: "The fit's lead over each baseline, with its 95% interval.",
        _draw_calibration: f"A calibrated fit follows the diagonal. Hollow: under {FEW_ROWS} rows.",
    }
    if len(check.runs):
        found[_draw_runs] = "How long each action lasts, as observed and as the fit simulates it."
    return found


def _laid_out(check: Check, figure: "Figure") -> list["Axes"]:
    count = len(parts(check))
    figure.set_size_inches(4.2 * count, 4.2)
    figure.set_layout_engine("constrained")
    figure.suptitle(fill(check.heading, 45 * count), color=style.GREY, fontsize=10, parse_math=False)
    return list(figure.subplots(1, count))


def _commonest(check: Check) -> list[str]:
    kept = check.shares["observed"].nlargest(len(style.COLOURS)).index
    return [name for name in check.shares.index if name in kept]


def _finish(ax: "Axes", check: Check, title: str, x: str, y: str) -> "Axes":
    return style.finish(ax, title + ", in sample" * check.in_sample, x, y, simulated=check.simulated)


def _draw_scores(check: Check, ax: "Axes") -> "Axes":
    leads = check.scores.iloc[1:]
    worse, better, y = leads["upper"] < 0, leads["lower"] > 0, np.arange(len(leads))
    ax.axvline(0, color=style.GREY, linewidth=0.8)
    for rows, marker, colour, label in (
        (better, "o", style.BLUE, "fit is better"),
        (worse, "s", style.VERMILION, "fit is worse"),
        (~worse & ~better, "D", style.GREY, "unclear"),
    ):
        if len(own := leads[rows]):
            margin = own["upper"] - own["lead"]
            ax.errorbar(own["lead"], y[rows], xerr=margin, fmt=marker, color=colour, capsize=3)
            for place in zip(own["lead"], y[rows] - 0.2, strict=True):
                ax.annotate(label, place, ha="center", fontsize=9, color=colour, backgroundcolor="white")
    ax.set_yticks(y, [fill(check.labels[name], 13) for name in leads.index])
    ax.set_ylim(len(leads) - 0.5, -0.6)
    ax.margins(x=0.15)
    ax.locator_params(axis="x", nbins=5)
    return _finish(ax, check, "The fit's lead", "Log-likelihood per row", "")


def _draw_calibration(check: Check, ax: "Axes") -> "Axes":
    ax.plot([0, 1], [0, 1], color=style.GREY, linewidth=0.8)
    for position, name in enumerate(_commonest(check)):
        own = check.calibration[check.calibration.index.get_level_values("alternative") == name]
        look = style.series(position)
        ax.vlines(own["predicted"], own["lower"], own["upper"], color=look["color"], alpha=0.35)
        few = own["rows"] < FEW_ROWS
        ax.plot(own["predicted"][~few], own["observed"][~few], marker="o", ms=4, label=f" {name}", **look)
        ax.scatter(
            own["predicted"][few], own["observed"][few], 14, "white", edgecolors=look["color"], zorder=2
        )
    ax.set(xlim=(0, 1), ylim=(-0.02, 1.25), yticks=np.linspace(0, 1, 6))
    style.legend(ax, loc="upper left", ncols=2, columnspacing=0.8, handletextpad=0.2, borderaxespad=0)
    return _finish(ax, check, "Calibration", "Predicted probability", "Observed share, 95% interval")


def _draw_runs(check: Check, ax: "Axes") -> "Axes":
    names, switches = _commonest(check), check.runs.iloc[-1]
    runs, x = check.runs.iloc[:-1].loc[names] * (check.interval or 1), np.arange(len(names))
    for position, (column, label) in enumerate({"observed": "observed", "predicted": "the fit"}.items()):
        look: dict[str, Any] = {"color": (style.INK, style.SKY)[position], "hatch": "//" * position}
        label += f": {switches[column]:.0%} of steps switch"
        bars = ax.bar(x + 0.38 * (position - 0.5), runs[column], 0.38, label=label, ec="white", **look)
        ax.bar_label(bars, fmt="%.1f", fontsize=9, color=style.INK)
    ax.set_xticks(x, names, parse_math=False)
    ax.margins(y=0.35)
    style.legend(ax, loc="upper left", borderaxespad=0)
    x_label = "Not judged: columns do not respond" * bool(check.unresponsive)
    return _finish(ax, check, "Runs", x_label, f"Mean run ({'s' if check.interval else 'samples'})")
