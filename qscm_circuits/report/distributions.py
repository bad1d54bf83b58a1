"""Histograms: of P(defensive) under each model, and of a panel's columns beside a synthetic panel's."""

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.data.panel import Panel
from qscm_circuits.data.read import read_panel
from qscm_circuits.errors import InputError
from qscm_circuits.likelihood.evaluator import PanelLike
from qscm_circuits.likelihood.people import row_weights
from qscm_circuits.models.results.states import featured_state
from qscm_circuits.report import style
from qscm_circuits.report.inputs import Fits, titled

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_defensive_histogram(panel: PanelLike, fits: Fits, ax: "Axes | None" = None) -> "Axes":
    """Draw how P(defensive) is spread over the panel's rows, under each fit.

    Parameters
    ----------
    panel
        A panel, DataFrame or file.
    fits
        One fit, a list of them, or a dictionary by titles of your own.
    ax
        The Matplotlib axes to draw on. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import qscm_circuits as qc
    >>> from qscm_circuits.report import plot_defensive_histogram
    >>> panel = qc.simulate(drivers=100)
    >>> ax = plot_defensive_histogram(panel, qc.Classical().fit(panel, method="local"))
    """
    fits = titled(fits)
    states = {title: fit.predict(panel) for title, fit in fits.items()}
    names = {title: featured_state(fit.model.spec.states) for title, fit in fits.items()}
    ax = style.axes_or_new(ax)
    for position, (title, table) in enumerate(states.items()):
        p = table[f"p_{names[title]}"].to_numpy()
        weights = row_weights(fits[title].model.evaluator.read_to_predict(panel))
        label = f"{title}, mean {np.average(p, weights=weights):.2f}"
        _histogram(ax, p, np.linspace(0, 1, 41), position, label, weights / weights.mean())
    ax.set(xlim=(0, 1), ylim=(0, ax.get_ylim()[1] * (1 + 0.1 * len(states))))
    style.legend(ax, loc="upper center")
    simulated = any("simulated" in table for table in states.values())
    x = " or ".join(f"P({name})" for name in dict.fromkeys(names.values()))
    return style.finish(ax, "The latent state", x, "Share of rows (%)", simulated=simulated)


def plot_distributions(
    panel: PanelLike,
    synthetic: PanelLike,
    ax: "Axes | Iterable[Axes] | None" = None,
    *,
    columns: str | Sequence[str] | None = None,
) -> list["Axes"]:
    """Draw histograms of a panel's columns beside those of a synthetic panel.

    Each panel's empty cells are left out, and the last bin also holds whatever lies beyond it.

    Parameters
    ----------
    panel, synthetic
        Two panels, DataFrames or files.
    ax
        Matplotlib axes, one for each column. By default, a grid in a new figure.
    columns
        Which to draw. By default the actions, and all that the model sees.

    Returns
    -------
    list of matplotlib.axes.Axes
        One for each column.

    Examples
    --------
    >>> import qscm_circuits as qc
    >>> from qscm_circuits.report import plot_distributions
    >>> panel = qc.simulate(drivers=60)
    >>> axes = plot_distributions(panel, qc.simulate(panel, seed=1), columns=["mdist", "action"])
    """
    first, second = (one if isinstance(one, Panel) else read_panel(one) for one in (panel, synthetic))
    if columns is None:
        columns = [column.name for column in first.schema.columns]
        columns += ["action"] * ("action" in first.columns and "action" in second.columns)
    names = [columns] if isinstance(columns, str) else list(columns)
    samples = [[_present(one, name) for one in (first, second)] for name in names]
    axes = _grid(len(names)) if ax is None else list(np.ravel(np.array(ax, object)))
    if len(axes) != len(names) or not names:
        raise InputError(f"Give one axes for each of the {len(names)} columns, or name others in columns=.")

    labels = [
        "original (simulated)" if first.simulated else "empirical",
        "synthetic (simulated)" if second.simulated else "second panel",
    ]
    for one, name, pair in zip(axes, names, samples, strict=True):
        codes = {code: title for title, code in first.schema.alternatives} if name == "action" else {}
        _draw_pair(one, pair, labels, codes)
        style.finish(one, "", style.with_unit(name), "Share (%)", simulated=False)
    style.legend(axes[0], loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0)
    return axes


def _present(panel: Panel, column: str) -> Floats:
    if panel[column].dtype.kind not in "biuf":
        raise InputError(f"The column {column!r} of {panel.source} does not hold numbers. Choose another.")
    values = panel.numbers(column)
    return values[~np.isnan(values)]


def _grid(count: int) -> list["Axes"]:
    import matplotlib.pyplot as plt

    across = min(max(count, 1), 4)
    down = math.ceil(count / across)
    figure = plt.figure(figsize=(max(2.8 * across, 4.5), 2.1 * down + 0.7), layout="constrained")
    return [figure.add_subplot(down, across, place + 1) for place in range(count)]


def _draw_pair(ax: "Axes", pair: list[Floats], labels: list[str], codes: dict[int, str]) -> None:
    pooled = np.concatenate(pair)
    levels = np.array(list(codes)) if codes else np.unique(pooled)
    if codes or len(levels) <= 5:
        x = np.arange(len(levels))
        for position, (values, label) in enumerate(zip(pair, labels, strict=True)):
            shares = 100 * (values[:, None] == levels).sum(axis=0) / max(len(values), 1)
            look: dict[str, Any] = {"color": style.COLOURS[position], "hatch": "//" * position, "ec": "white"}
            ax.bar(x + 0.38 * (position - 0.5), shares, 0.38, label=label, **look)
        ax.set_xticks(x, [codes.get(level, f"{level:g}") for level in levels], parse_math=False)
        return
    top = np.quantile(pooled, 0.98)
    edges = np.linspace(levels[0], top if top > levels[0] else levels[-1], 31)
    for position, (values, label) in enumerate(zip(pair, labels, strict=True)):
        _histogram(ax, values, edges, position, label)


def _histogram(
    ax: "Axes", values: Floats, edges: Floats, position: int, label: str, weights: Floats | None = None
) -> None:
    counts, _ = np.histogram(np.clip(values, edges[0], edges[-1]), edges, weights=weights)
    shares, look = 100 * counts / max(len(values), 1), style.series(position)
    ax.stairs(shares, edges, fill=True, alpha=0.15, color=look["color"])
    ax.stairs(shares, edges, linewidth=1.5, label=label, **look)
