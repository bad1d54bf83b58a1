"""One driver's episode: its circuit, and P(defensive) over time."""

from typing import TYPE_CHECKING, Any

import numpy as np

from qscm_circuits.circuits import Episode, OpenEpisode
from qscm_circuits.errors import InputError
from qscm_circuits.report import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SAMPLES = "qscm-samples"
"""Marks each episode's main line, so that the next one takes another colour."""


def plot_circuit(
    episode: Episode | OpenEpisode,
    ax: "Axes | None" = None,
    *,
    form: str | None = None,
    max_samples: int | None = None,
) -> "Axes":
    """Draw one driver's gates, as the episode's own ``plot`` does.

    Parameters
    ----------
    episode
        An :class:`Episode` or :class:`OpenEpisode`.
    ax
        The Matplotlib axes to draw on. By default, those of a new figure.
    form
        Which circuit: ``"steps"``, ``"replay"`` or ``"postselected"``; for the open model, ``"dynamic"`` or
        ``"mixed"``. By default, as in the episode's ``plot``.
    max_samples
        Draw only this many of the first samples. By default, as in the episode's ``plot``.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from qscm_circuits.circuits import Episode
    >>> from qscm_circuits.report import plot_circuit
    >>> ax = plot_circuit(Episode(angles=[[2.2, 0.0, 0.4], [2.0, 0.6, 0.1]], relaxation=0.2))
    """
    given: dict[str, Any] = {"form": form, "max_samples": max_samples}
    drawn = episode if isinstance(episode, OpenEpisode) else _checked(episode)
    return drawn.plot(ax=ax, **{key: value for key, value in given.items() if value is not None})


def plot_episode(
    episode: Episode, ax: "Axes | None" = None, *, label: str | None = None, gates: bool = True
) -> "Axes":
    """Draw one driver's P(defensive) over time.

    Parameters
    ----------
    episode
        An :class:`Episode` of Q-SCM.
    ax
        The Matplotlib axes to draw on. By default, those of a new figure. Drawing on the same axes again
        adds a line in another colour.
    label
        The line's name in the legend.
    gates
        Also draw it after each gate within a sample, and mark the gates that were refused.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from qscm_circuits.circuits import Episode
    >>> from qscm_circuits.report import plot_episode
    >>> angles = [[0.8, 0, 0]] * 10
    >>> ax = plot_episode(Episode(angles=angles), label="no relaxation", gates=False)
    >>> ax = plot_episode(Episode(angles=angles, relaxation=0.4), ax, label="relaxation 0.4", gates=False)
    """
    from matplotlib.ticker import MaxNLocator

    trace, ax = _checked(episode).trace(), style.axes_or_new(ax)
    per_sample = len(episode.gates.names) + 1
    x, p = np.arange(len(trace)) / per_sample, trace["p_defensive"].to_numpy()
    look = style.series(sum(line.get_gid() == _SAMPLES for line in ax.lines))
    name = label or ("after each sample" if gates else None)
    ax.plot(x[::per_sample], p[::per_sample], marker="o", markersize=4, label=name, gid=_SAMPLES, **look)
    if gates:
        ax.plot(
            x, p, color=look["color"], alpha=0.35, linewidth=1, label=None if label else "after each gate"
        )
        if (refused := (trace["decision"] != "accepted").to_numpy()).any():
            ax.plot(x[refused], p[refused], "v", color=style.VERMILION, markersize=6, label="RX refused")
    ax.set_ylim(-0.03, 1.03)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    style.legend(ax)
    title = "P(defensive) over time" if episode.driver is None or label else f"Driver {episode.driver}"
    simulated = episode.simulated or ax.get_title("left").endswith("(simulated)")
    return style.finish(ax, title, "Samples since the start", "P(defensive)", simulated=simulated)


def _checked(episode: Episode) -> Episode:
    if isinstance(episode, OpenEpisode):
        raise InputError("This plot is of Q-SCM's episodes. For the open model's, use plot_bloch or trace().")
    if not isinstance(episode, Episode):
        raise InputError(f"Give an Episode, not a {type(episode).__name__}. QSCM().episode(panel) makes one.")
    return episode
