"""Routes and features, drawn over the tracks that they came from."""

import math
from itertools import cycle
from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np

from qscm_circuits.errors import InputError, require_known
from qscm_circuits.files import PathLike, replacing
from qscm_circuits.report.style import BLUE, COLOURS, INK, UNITS, VERMILION, axes_or_new, with_unit
from qscm_circuits.trajectories.lines import unit
from qscm_circuits.trajectories.prepared import Prepared
from qscm_circuits.trajectories.sites import SiteMap

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ACTIONS = {
    1: ("decelerate", VERMILION, "v"),
    2: ("maintain", "#999999", "o"),
    3: ("accelerate", BLUE, "^"),
}
_MAX_TRACKS, _MAX_POINTS = 1500, 20_000
_APPROACH = 20.0
"""Metres within which stop lines that face one way share a label."""


def plot_routes(
    prepared: Prepared, ax: "Axes | None" = None, *, site: str | None = None, feature: str | None = None
) -> "Axes":
    """Draw a site's routes over its cars' tracks, with the cars that were left out dashed.

    A large site shows an even selection of its tracks and samples.

    Parameters
    ----------
    prepared
        What :func:`prepare` returns.
    ax
        The Matplotlib axes to draw on. By default, those of a new figure.
    site
        One of ``prepared.sites``. It may be left out when there is only one.
    feature
        A numeric column of the panel. The samples are then drawn in its colours, in place of the routes.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import pandas as pd
    >>> import qscm_circuits as qc
    >>> from qscm_circuits.report import plot_routes
    >>> rows = [(car, t / 10, t + 9 * car, 0, 4, 2, "car") for car in (1, 2, 3) for t in range(51)]
    >>> tracks = pd.DataFrame(rows, columns=["id", "time", "x", "y", "length", "width", "class"])
    >>> ax = plot_routes(qc.prepare(tracks), feature="mdist")
    """
    if site is None and len(prepared.sites) > 1:
        raise InputError(f"There are several sites. Choose one from: {', '.join(prepared.sites)}.")
    site = prepared.sites[0] if site is None else site
    require_known("site", site, prepared.sites)
    if feature is not None:
        require_known("feature", feature, [name for name in prepared.panel.columns[2:] if name != "person"])
    ax = axes_or_new(ax, (7, 6))

    site_map = prepared.maps[site]
    if feature is None:
        lines = prepared.panel.provenance.get("signals", {}).get("lines", [])
        _draw_routes(ax, site_map, [line for line in lines if line["site"] == site])
    else:
        _draw_tracks(ax, site_map.tracks, color="0.85", linewidth=0.4, zorder=0)
        _draw_feature(ax, prepared, site, feature)
    kept = sum(route is not None for route in site_map.track_routes)
    name = f"{site} (simulated)" if prepared.panel.simulated else site
    title = f"{name}: {kept:,} of {len(site_map.tracks):,} moving cars kept"
    # Matplotlib's own wrapping would read dollar signs in the name as mathematics.
    ax.set_title(fill(title, 50), fontsize=11, color=INK, parse_math=False)
    ax.set(xlabel="x (m)", ylabel="y (m)")
    ax.set_aspect("equal", adjustable="datalim")  # so that one straight road does not get a sliver of a plot
    ax.ticklabel_format(useOffset=False, style="plain")
    ax.locator_params(nbins=6)
    ax.autoscale_view()
    return ax


def _draw_tracks(ax: "Axes", tracks: list[np.ndarray], *, stride: int | None = None, **style: object) -> None:
    from matplotlib.collections import LineCollection

    stride = stride or len(tracks) // _MAX_TRACKS + 1
    ax.add_collection(LineCollection(tracks[::stride], rasterized=True, **style))  # type: ignore[arg-type]


def _draw_routes(ax: "Axes", site: SiteMap, stop_lines: list[dict[str, Any]]) -> None:
    from matplotlib.lines import Line2D
    from matplotlib.patches import Circle
    from matplotlib.patheffects import withStroke

    def tracks_of(name: str | None) -> list[np.ndarray]:
        return [track for track, route in zip(site.tracks, site.track_routes, strict=True) if route == name]

    stride = len(site.tracks) // _MAX_TRACKS + 1
    halo = [withStroke(linewidth=2.8, foreground="white")]
    for (name, path), colour in zip(site.routes.items(), cycle(COLOURS)):
        _draw_tracks(ax, tracks_of(name), stride=stride, color=colour, linewidth=0.5, alpha=0.35, zorder=1)
        ax.plot(*path.T, color=colour, linewidth=1.6, path_effects=halo, zorder=3)
        arrow = {"arrowstyle": "-|>", "color": colour, "shrinkA": 0, "shrinkB": 0}
        ax.annotate("", tuple(path[-1]), tuple(path[-2]), arrowprops=arrow, zorder=4)
    left_out = {"color": "0.25", "linewidth": 0.6, "linestyle": "--"}
    _draw_tracks(ax, tracks_of(None), stride=stride, zorder=2, **left_out)

    legend = {
        f"intended paths ({len(site.routes)})": Line2D([], [], color=COLOURS[0], linewidth=1.6),
        "their cars": Line2D([], [], color=COLOURS[0], linewidth=0.5, alpha=0.6),
        "cars left out": Line2D([], [], color="0.25", linewidth=0.6, linestyle="--"),
    }
    if site.ring is not None:
        ax.add_patch(Circle(site.ring[:2], site.ring[2], fill=False, linestyle=":", zorder=5))
        legend["edge of the ring"] = Line2D([], [], color="black", linestyle=":", linewidth=1)
    if stop_lines:
        _draw_stop_lines(ax, stop_lines)
        label = f"{'inferred' if stop_lines[0]['inferred'] else 'given'} stop lines; heads, left lane first"
        legend[label] = Line2D([], [], color="black", linewidth=2.5)
        if any(line["heads"][1:] for line in stop_lines):
            legend["* or another head: see the summary"] = Line2D([], [], linewidth=0)
    ax.legend(legend.values(), legend.keys(), fontsize="small", frameon=False)


def _draw_stop_lines(ax: "Axes", stop_lines: list[dict[str, Any]]) -> None:
    """One label for each approach, behind its lines, naming the heads from the drivers' left to right."""
    ends = np.array([line["ends"] for line in stop_lines]) @ np.array([1, 1j])
    middles, ahead = ends.mean(axis=1), 1j * unit(ends[:, 1] - ends[:, 0])
    for pair in ends:
        ax.plot(pair.real, pair.imag, color="black", linewidth=2.5, solid_capstyle="butt", zorder=6)
    together = (np.abs(middles - middles[:, None]) < _APPROACH) & ((ahead / ahead[:, None]).real > 0.7)
    heads = [line["heads"][0] + "*" * (len(line["heads"]) > 1) for line in stop_lines]
    approach = together.argmax(axis=1)
    for first in np.unique(approach):
        own = np.flatnonzero(approach == first)
        own = own[np.argsort(-(middles[own] / ahead[first]).imag)]
        place, offset = middles[own[-1]], 30 * (-1 - 1j) * ahead[first]
        ax.annotate(
            ", ".join(dict.fromkeys(heads[index] for index in own)),
            (place.real, place.imag),
            (offset.real, offset.imag),
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize="small",
            bbox={"boxstyle": "round", "facecolor": "white", "edgecolor": "0.6"},
            arrowprops={"arrowstyle": "-", "color": "0.3"},
            parse_math=False,
            zorder=7,
        )


def _draw_feature(ax: "Axes", prepared: Prepared, site: str, feature: str) -> None:
    places = prepared.places
    values = prepared.panel.numbers(feature)
    rows = np.flatnonzero((places["site"] == site).to_numpy() & np.isfinite(values))
    rows = rows[:: len(rows) // _MAX_POINTS + 1]
    x, y, values = places["x"].to_numpy()[rows], places["y"].to_numpy()[rows], values[rows]
    if feature == "action":
        for code in (2, 3, 1):
            label, colour, marker = _ACTIONS[code]
            chosen = values == code
            ax.scatter(
                x[chosen], y[chosen], 7, colour, marker=marker, linewidths=0, label=label, rasterized=True
            )
        ax.legend(fontsize="small", frameon=False, markerscale=2)
        return
    # Times to collision have a long tail, which would leave one colour for all that matter.
    is_measured = feature in UNITS
    top = float(np.quantile(values, 0.9 if feature == "cttc" else 0.99)) if is_measured and len(rows) else 1.0
    dots = ax.scatter(x, y, 5, values, cmap="viridis", vmin=0, vmax=top or 1, linewidths=0, rasterized=True)
    ax.figure.colorbar(
        dots, ax=ax, label=with_unit(feature), shrink=0.8, extend="max" if is_measured else "neither"
    )


def save_routes(prepared: Prepared, path: PathLike) -> None:
    """Write every site's routes, side by side, as an image."""
    from matplotlib.figure import Figure  # without pyplot, so that it needs no display

    n_sites = len(prepared.sites)
    n_columns = math.ceil(math.sqrt(n_sites))
    n_rows = math.ceil(n_sites / n_columns)
    figure = Figure(figsize=(7 * n_columns, 6 * n_rows), layout="constrained")
    for position, site in enumerate(prepared.sites, 1):
        plot_routes(prepared, figure.add_subplot(n_rows, n_columns, position), site=site)
    with replacing(path) as temporary:
        figure.savefig(temporary, dpi=min(150, 600 / n_columns))
