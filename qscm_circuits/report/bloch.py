"""States, rotations and the safeguard on the Bloch sphere."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from qscm_circuits.arrays import Floats
from qscm_circuits.checks import number
from qscm_circuits.circuits import Episode, OpenEpisode
from qscm_circuits.circuits.labels import STATES, by_name, is_labelled_with, together
from qscm_circuits.circuits.paper.control import bloch_vector
from qscm_circuits.errors import InputError, require_known
from qscm_circuits.report import ball, style
from qscm_circuits.report.arcs import AXES, NORTH, arc, move_kinds, refused_arcs, taken_arcs
from qscm_circuits.report.sphere import VIEW, Sphere
from qscm_circuits.spec.gates import GateSequence

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SMOOTH: dict[str, Any] = {"spacing": 0.04, "most": 160}
_MOVE_NAMES = {"cue": "RX", "phase": "RZ", "redirected": "redirected", "relaxation": "relaxation"}
_MOVE_NAMES |= {"jump": "jump", "dephasing": "dephasing", "measurement": "action"}
_REFUSED: dict[str, Any] = {"linestyle": (0, (2, 1.5)), "linewidth": 1.4}
_BELOW: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "ncols": 3, "columnspacing": 1.2}


def plot_bloch(
    states: Episode | OpenEpisode | ArrayLike | None = None,
    ax: "Axes | None" = None,
    *,
    labels: Sequence[str] | None = None,
    path: bool = False,
    view: tuple[float, float] = VIEW,
) -> "Axes":
    """Draw states on the Bloch sphere, or the whole way that an episode's gates take the qubit.

    The sphere has neutral at its north pole, and defensive at its south. The axes are ordinary
    two-dimensional ones, and drawing on them again adds to the same sphere.

    Parameters
    ----------
    states : array_like, Episode or OpenEpisode
        Amplitudes of shape ``(2,)`` or ``(n, 2)``, Bloch vectors of shape ``(3,)`` or ``(n, 3)``, or an
        episode. Without any, the sphere is empty. Labelled numbers are read by name: ``neutral`` and
        ``defensive`` (or ``alpha`` and ``beta``), or ``x``, ``y`` and ``z`` (or ``bloch_x`` and so on).
    ax
        The Matplotlib axes to draw on. By default, those of a new figure.
    labels
        A name for each state, or one for a path.
    path
        Join the states in order, in place of drawing an arrow to each.
    view
        The azimuth and elevation to look from, in degrees.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from qscm_circuits.circuits import Episode
    >>> from qscm_circuits.report import plot_bloch
    >>> ax = plot_bloch([[1, 0], [0.6, -0.8j]], labels=["at rest", "after a cue"])
    >>> ax = plot_bloch(Episode(angles=[[2.2, 0.0, 0.4], [2.0, 0.6, 0.1]], relaxation=0.2))
    """
    vectors = (
        np.empty((0, 3)) if states is None or isinstance(states, Episode | OpenEpisode) else _vectors(states)
    )
    wanted = 1 if path else len(vectors)
    names: list[Any] = (
        [None] * wanted if labels is None else [labels] if isinstance(labels, str) else [*labels]
    )
    if len(vectors) and not path and not isinstance(labels, Mapping):
        together(states=(states, _parts(states)), labels=(labels,))
    if len(names) != wanted:
        raise InputError(f"Give one label for each state, or one for a path: {wanted}, not {len(names)}.")
    ax = style.axes_or_new(ax, (4.6, 4.8))
    sphere = Sphere(ax, by_name(view, "view", ("azimuth", "elevation")))
    if not ax.patches:
        sphere.draw_globe()
    drawn = sum(line.get_marker() == "o" for line in ax.lines) % len(style.COLOURS)
    colours = cycle(style.COLOURS[drawn:] + style.COLOURS[:drawn])
    if isinstance(states, Episode | OpenEpisode):
        _draw_episode(sphere, states)
    elif path and len(vectors):
        sphere.path(vectors, colour := next(colours), label=names[0])
        sphere.state(vectors[-1], colour)
    else:
        for vector, name, colour in zip(vectors, names, colours, strict=False):
            sphere.state(vector, colour, label=name)
    style.legend(ax, **_BELOW)
    return ax


def plot_pauli_rotations(
    ax: "Axes | None" = None, *, about: str = "xzy", angle: float = 2.0, state: ArrayLike | None = None
) -> "Axes":
    """Turn one state about each axis, on spheres side by side. Only RZ keeps P(defensive) as it is.

    Parameters
    ----------
    ax
        The Matplotlib axes to draw on. By default, those of a new figure.
    about
        A letter for each sphere: the axis to turn about.
    angle
        How far to turn, in radians.
    state : array_like, shape (2,) or (3,)
        The amplitudes or Bloch vector to start from. By default RX and RY start from neutral. RZ would leave
        that where it is, so it starts where RX ends.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from qscm_circuits.report import plot_pauli_rotations
    >>> ax = plot_pauli_rotations()
    """
    for name in about or [about]:
        require_known("Pauli axis", name, AXES)
    angle = number(angle, "The angle")
    given = None if state is None else _vectors(state)[0]
    ax = style.axes_or_new(ax, (3.1 * len(about), 4.0))
    for place, name in enumerate(about):
        usual = arc(NORTH, AXES["x"], angle)[-1] if name == "z" else NORTH
        points = arc(usual if given is None else given, AXES[name], angle)
        sphere, colour = Sphere(ax, place=place), {"x": style.BLUE, "y": style.ORANGE, "z": style.PINK}[name]
        sphere.draw_globe()
        ax.plot(*sphere.project(np.array([-AXES[name], AXES[name]]))[:2], color=colour, linewidth=1.2)
        sphere.move(points, colour)
        sphere.state(points[0], style.GREY)
        sphere.state(points[-1])
        sphere.caption(f"R{name.upper()}({angle:.2f})", _change(points))
    return ax


def plot_safeguard(ax: "Axes | None" = None, *, angle: float = 0.9) -> "Axes":
    """Show a cue's RX gate that would lower P(defensive): blocked, and then redirected by the safeguard.

    Both spheres show traced circuits. An RX and an RZ first bring the qubit to a state that RX cannot raise.

    Parameters
    ----------
    ax
        The Matplotlib axes to draw on. By default, those of a new figure.
    angle
        The refused gate's angle, in radians: above 0, and at most pi.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from qscm_circuits.report import plot_safeguard
    >>> ax = plot_safeguard()
    """
    if not 0 < number(angle, "The angle") <= np.pi:
        raise InputError(f"The angle must be above 0 and at most pi, not {angle}.")
    ax = style.axes_or_new(ax, (7.0, 4.7))
    names = ("cue", "phase", "next cue")
    cases = {
        "Blocked: the state stalls": GateSequence(names, ("x", "z", "x"), "monotonic"),
        "Redirected toward the pole": GateSequence(names, ("x", "z", "x"), "safeguard"),
    }
    for place, (heading, gates) in enumerate(cases.items()):
        trace = Episode(angles=np.array([[1.95, 1.9, angle]]), gates=gates).trace()
        ((row, refused),) = refused_arcs(trace, **_SMOOTH).items()
        taken, sphere = taken_arcs(trace, **_SMOOTH)[row], Sphere(ax, (-12, 10), place)
        sphere.draw_globe()
        sphere.path(
            arc(taken[0], AXES["x"], 2 * np.pi, 120), style.SKY, linewidth=1, label="all that RX reaches"
        )
        _draw_refused(sphere, refused)
        sphere.move(taken, style.VERMILION, label="geodesic")
        sphere.mark(taken[0], style.GREY)
        sphere.state(taken[-1])
        sphere.caption(heading, _change(taken))
    style.legend(ax, **_BELOW | {"bbox_to_anchor": (0.5, 0.06)})
    return ax


def _draw_episode(sphere: Sphere, episode: Episode | OpenEpisode) -> None:
    trace = episode.trace()
    if isinstance(episode, Episode):
        arcs, kinds, refused = taken_arcs(trace, **_SMOOTH), move_kinds(trace), refused_arcs(trace, **_SMOOTH)
    elif len(episode.states) == 2:
        moves = ball.moves(episode.turns, episode.angles, trace[ball.BLOCH].to_numpy())
        arcs, kinds, refused = ball.paths(moves, **_SMOOTH), moves["kind"].tolist(), {}
    else:
        raise InputError(f"The Bloch ball holds two states, not {len(episode.states)}. Use episode.trace().")
    for points, kind in zip(arcs, kinds, strict=True):
        if np.ptp(points, axis=0).max() > 1e-6:
            sphere.move(points, style.MOVES[kind], label=_MOVE_NAMES.get(kind), linewidth=1.8)
    for points in refused.values():
        _draw_refused(sphere, points)
    sphere.state(arcs[-1][-1], label="last state")
    if episode.driver is not None or episode.simulated:
        who = "An episode" if episode.driver is None else f"Driver {episode.driver}"
        style.set_title(sphere.ax, who, simulated=episode.simulated)


def _draw_refused(sphere: Sphere, points: Floats) -> None:
    sphere.path(points, style.GREY, label="refused RX", **_REFUSED)
    sphere.mark(points[-1], style.GREY, "X")


def _change(points: Floats) -> str:
    before, after = (1 - points[[0, -1], 2]) / 2
    return f"P(defensive): {before:z.2f} → {after:z.2f}"


def _parts(states: Any) -> tuple[str, ...]:
    """What labels may call the numbers of a state."""
    return tuple(AXES) if is_labelled_with(states, "states", tuple(AXES)) else STATES


def _vectors(states: ArrayLike) -> Floats:
    remedy = "A state is two amplitudes of norm 1, or a real Bloch vector no longer than 1"
    states = by_name(states, "states", _parts(states))
    try:
        array = np.atleast_2d(np.asarray(states, complex))
    except (TypeError, ValueError) as error:
        raise InputError(f"{remedy}.") from error
    if array.ndim != 2 or array.shape[1] not in (2, 3):
        raise InputError(f"{remedy}, but these have the shape {array.shape}.")
    norms, amplitudes = np.linalg.norm(array, axis=1), array.shape[1] == 2
    valid = (
        np.abs(norms - 1) < 0.01 if amplitudes else (norms < 1.01) & (np.abs(array.imag).max(axis=1) < 1e-9)
    )
    for row in np.flatnonzero(~valid):
        raise InputError(f"{remedy}, but state {row} is {array[row]}.")
    return np.transpose(bloch_vector(array / norms[:, None])) if amplitudes else array.real
