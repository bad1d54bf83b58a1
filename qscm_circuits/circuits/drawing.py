"""Drawing an episode's stages, one below another, as text or with Matplotlib."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from pennylane.operation import Operator
from pennylane.ops import Conditional, Controlled, MidMeasure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Colour-blind-safe fills. The marks and outlines say the same without colour.
_STYLES: dict[str, dict[str, Any]] = {
    "gate": {"facecolor": "#D6ECF9", "edgecolor": "#0072B2"},
    "redirected": {"facecolor": "#FBE3B8", "edgecolor": "#D55E00", "linewidth": 2},
    "computed": {"facecolor": "#D3F0E6", "edgecolor": "#009E73"},
    "classical": {"facecolor": "#EEEEEE", "edgecolor": "#555555", "linestyle": "--"},
    "measurement": {"facecolor": "white", "edgecolor": "black"},
}
_INK = "#333333"
_GAP, _NOTE = 0.45, 0.36
"""The space between lines, and the height of a note, in wires."""


class Element(NamedTuple):
    """A gate, or a place where none acts: a held cue, or classical relaxation."""

    gate: Operator | None
    caption: str
    decision: str = "accepted"
    classical: str = ""
    """What had to be known about the state to work out the gate's angles. Empty if nothing."""


class Stage(NamedTuple):
    """The initialisation, or one sample."""

    title: str
    elements: list[Element]
    p_defensive: float | None
    wire_names: tuple[str, ...] = ()
    """By default, the driver and then numbered ancillas."""
    columns: int = 6
    """A longer stage wraps."""


class _Box(NamedTuple):
    name: str
    angles: str
    caption: str
    style: str
    wire: int = 0
    controls: tuple[int, ...] = ()
    others: tuple[int, ...] = ()
    """The further wires of a gate that acts on several alike."""


class _Line(NamedTuple):
    title: str
    wires: dict[int, str]
    boxes: list[_Box]
    result: str


def as_text(stages: list[Stage], title: str, notes: list[str]) -> str:
    lines = list(_lines(stages))
    margin = max(len(line.title) for line in lines)
    rows = [title]
    for line in lines:
        columns = [_text_column(box, list(line.wires)) for box in line.boxes]
        titles = ["", line.title] + [""] * (len(line.wires) - 1)
        names = ["", *(f"{name}:" for name in line.wires.values())]
        ends = ["", f"  {line.result}"] + [""] * (len(line.wires) - 1)
        rows.append("")
        for label, name, end, *cells in zip(titles, names, ends, *columns, strict=True):
            rows.append(f"{label:<{margin}}  {name:>7} {''.join(cells)}{end}".rstrip())
    return "\n".join([*rows, "", *notes])


def as_image(stages: list[Stage], title: str, notes: list[str], ax: "Axes | Callable[..., Figure]") -> "Axes":
    """On ``ax``, or on a figure that it makes. One unit is a column across, and a wire down."""
    lines = list(_lines(stages))
    width = max(4, *(len(line.boxes) for line in lines))
    height = sum(len(line.wires) + _GAP for line in lines) + _NOTE * len(notes)
    if callable(ax):
        ax = ax(figsize=(1.35 * (width + 2.5), 0.52 * height + 0.7), layout="constrained").subplots()

    top = 0.0
    for line in lines:
        _paint_line(ax, line, top, width)
        top += len(line.wires) + _GAP
    for place, note in enumerate(notes):
        _write(ax, -1.2, top - _GAP + _NOTE * place, note, size=8, ha="left")
    ax.set(xlim=(-1.25, width + 1.25), ylim=(height - 0.4, -0.9))
    ax.set_title(title, loc="left", fontsize=11, parse_math=False)
    ax.set_axis_off()
    return ax


def _lines(stages: list[Stage]) -> Iterator[_Line]:
    for stage in stages:
        boxes, names = [_box(element) for element in stage.elements], stage.wire_names
        used = sorted({0, *(wire for box in boxes for wire in (box.wire, *box.controls, *box.others))})
        wires = {wire: names[wire] if names else f"anc {wire}" if wire else "driver" for wire in used}
        for start in range(0, len(boxes), stage.columns):
            stop, result = start + stage.columns, ""
            if stage.p_defensive is not None:
                result = f"P(defensive) = {stage.p_defensive:.3f}" if stop >= len(boxes) else "..."
            yield _Line("" if start else stage.title, wires, boxes[start:stop], result)


def _box(element: Element) -> _Box:
    gate, refused = element.gate, element.decision != "accepted"
    caption = f"{element.caption}: {element.decision}" if refused else element.caption
    if gate is None:
        return _Box("[Hold]" if refused else "[Relax]", "", caption, "classical")
    if isinstance(gate, MidMeasure):
        return _Box("Measure" if gate.reset else "Keep 0", "", caption, "measurement", gate.wires[0])
    gate, mark = (gate.base, "?") if isinstance(gate, Conditional) else (gate, "*" * bool(element.classical))
    controls = gate.control_wires.tolist() if isinstance(gate, Controlled) else []
    wire, *others = sorted(set(gate.wires.tolist()) - set(controls))
    angles = ", ".join(f"{angle:z.2f}" for angle in gate.data if not np.ndim(angle))
    style = "redirected" if refused else "computed" if element.classical else "gate"
    return _Box(gate.label() + mark, angles, caption, style, wire, tuple(controls), tuple(others))


def _text_column(box: _Box, wires: list[int]) -> list[str]:
    """The caption, then one cell for each wire."""
    label = f"{box.name}({box.angles})" if box.angles else box.name
    cells = dict.fromkeys(box.controls, "●") | dict.fromkeys((box.wire, *box.others), label)
    if len(cells) > 1:
        top, bottom = min(cells), max(cells)
        cells = {wire: "│" for wire in wires if top < wire < bottom} | {
            wire: {top: "╭", bottom: "╰"}.get(wire, "├") + cell for wire, cell in cells.items()
        }
    width = max(len(box.caption), len(cells[box.wire])) + 1
    return [f" {box.caption:<{width}}", *(f"─{cells.get(wire, ''):─<{width}}" for wire in wires)]


def _paint_line(ax: "Axes", line: _Line, top: float, width: int) -> None:
    from matplotlib.patches import Rectangle

    level = {wire: top + place for place, wire in enumerate(line.wires)}
    _write(ax, -1.2, top, line.title, ha="left", weight="bold")
    _write(ax, width + 0.1, top, line.result, ha="left")
    for wire, y in level.items():
        ax.plot([-0.05, width + 0.05], [y, y], color=_INK, linewidth=1, zorder=1)
        _write(ax, -0.1, y, line.wires[wire], size=8, ha="right")
    for column, box in enumerate(line.boxes):
        x, y = column + 0.5, level[box.wire]
        if dots := [level[wire] for wire in box.controls]:
            ax.plot([x] * (len(dots) + 1), [y, *dots], "o-", color=_INK, linewidth=1, markersize=5, zorder=1)
        span = max(level[wire] for wire in (box.wire, *box.others)) - y
        ax.add_patch(Rectangle((x - 0.44, y - 0.36), 0.88, 0.72 + span, zorder=2, **_STYLES[box.style]))
        _write(ax, x, y + span / 2, f"{box.name}\n{box.angles}".strip(), size=8.5)
        _write(ax, x, (y if line.result else top) - 0.53, box.caption, size=7.5)


def _write(ax: "Axes", x: float, y: float, text: str, *, size: float = 9, **style: Any) -> None:
    ax.text(x, y, text, fontsize=size, parse_math=False, **{"ha": "center", "va": "center", **style})
