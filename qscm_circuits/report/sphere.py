"""A Bloch sphere drawn on ordinary two-dimensional axes, so that it fits in any grid of plots."""

from typing import TYPE_CHECKING, Any

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.report.arcs import AXES, NORTH, arc
from qscm_circuits.report.style import GREY, INK

if TYPE_CHECKING:
    from matplotlib.axes import Axes

VIEW = (-35.0, 18.0)
"""Azimuth and elevation in degrees. From here, RX and then RZ keep the state on the near side."""
WIDTH = 2.75
"""From one sphere's centre to the next one's."""


class Sphere:
    """The ``place``-th sphere from the left. What lies on its far side is drawn paler."""

    def __init__(self, ax: "Axes", view: tuple[float, float] = VIEW, place: int = 0) -> None:
        self.ax, self.centre = ax, WIDTH * place
        azimuth, elevation = np.radians(view)
        right = np.array([-np.sin(azimuth), np.cos(azimuth), 0])
        eye = np.array([*np.cos(elevation) * np.array([np.cos(azimuth), np.sin(azimuth)]), np.sin(elevation)])
        self.camera = np.array([right, np.cross(eye, right), eye])

    def project(self, vectors: Floats) -> Floats:
        """Across, up, and toward the viewer."""
        return np.asarray((vectors @ self.camera.T + [self.centre, 0, 0]).T)

    def draw_globe(self) -> None:
        from matplotlib.patches import Circle

        self.ax.add_patch(Circle((self.centre, 0), 1, facecolor="#F3F7FA", edgecolor="#AAB6C2", zorder=0))
        for start, normal in [("x", "z"), ("z", "x"), ("z", "y")]:
            self.path(arc(AXES[start], AXES[normal], 2 * np.pi, 120), "#B9C4CE", linewidth=0.8, zorder=1)
        for name, axis in AXES.items():
            self.ax.plot(*self.project(np.array([-axis, axis]))[:2], ":", color=GREY, linewidth=0.7, zorder=1)
            if name != "z":
                self.label(1.13 * axis, name, color=GREY, style="italic")
        self.label(1.2 * NORTH, "|0⟩ neutral")
        self.label(-1.22 * NORTH, "|1⟩ defensive")
        self.ax.set(xlim=(-WIDTH / 2, self.centre + WIDTH / 2), ylim=(-1.32, 1.32), aspect="equal")
        self.ax.set_axis_off()

    def path(self, points: Floats, colour: str, *, label: str | None = None, **style: Any) -> None:
        x, y, depth = self.project(points)
        style = {"color": colour, "linewidth": 2.2, "zorder": 3, **style}
        self.ax.plot(x, np.where(depth >= -0.05, y, np.nan), label=label, **style)
        far = np.convolve(depth < -0.05, [1, 1, 1])[1:-1] > 0  # A point wider, to meet the near part.
        self.ax.plot(x, np.where(far, y, np.nan), alpha=0.4, **style)

    def arrowhead(self, points: Floats, colour: str) -> None:
        """Halfway along a path, unless the path is too short to carry one."""
        x, y, _ = self.project(points)
        if np.hypot(np.diff(x), np.diff(y)).sum() > 0.2:
            middle = len(points) // 2
            head = {"arrowstyle": "-|>", "color": colour, "shrinkA": 0, "shrinkB": 0, "mutation_scale": 15}
            self.ax.annotate("", (x[middle], y[middle]), (x[middle - 1], y[middle - 1]), arrowprops=head)

    def move(self, points: Floats, colour: str, **style: Any) -> None:
        self.path(points, colour, **style)
        self.arrowhead(points, colour)

    def state(self, vector: Floats, colour: str = INK, *, label: str | None = None) -> None:
        x, y, _ = self.project(vector)
        self.ax.plot([self.centre, x], [0, y], color=colour, linewidth=1.3, zorder=4)
        self.mark(vector, colour, label=label)

    def mark(self, vector: Floats, colour: str, marker: str = "o", **style: Any) -> None:
        style = {"markersize": 8, "markeredgecolor": "white", "zorder": 5, **style}
        self.ax.plot(*self.project(vector)[:2], marker, color=colour, **style)

    def caption(self, heading: str, detail: str) -> None:
        self.write(self.centre, 1.48, heading, fontsize=11)
        self.write(self.centre, -1.46, detail, color=GREY, va="top")
        self.ax.set_ylim(-1.85, 1.62)

    def label(self, vector: Floats, text: str, **style: Any) -> None:
        x, y, _ = self.project(vector)
        self.write(x, y, text, **style)

    def write(self, x: float, y: float, text: str, **style: Any) -> None:
        style = {"ha": "center", "va": "center", "color": INK, "fontsize": 9.5, **style}
        self.ax.text(x, y, text, parse_math=False, **style)
