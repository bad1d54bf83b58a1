"""The look that all figures share. It is set on each axes, so the user's rcParams stay as they are."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colour-blind-safe colours, without the yellow that vanishes as a thin line.
BLUE, VERMILION, GREEN, PINK, ORANGE, SKY = COLOURS = (
    "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9",
)  # fmt: skip
TEXT_ON = dict.fromkeys(COLOURS, "#000000") | {BLUE: "#FFFFFF"}
"""For each colour, that of a label on it, with a contrast of at least 4.5."""
INK, GREY, FAINT = "#22303C", "#66727E", "#E3E8ED"
DASHES = ("-", "--", "-.", ":")
MOVES = {
    "cue": BLUE, "phase": PINK, "redirected": VERMILION, "relaxation": GREEN, "initialisation": GREY,
    "jump": GREEN, "dephasing": ORANGE, "measurement": VERMILION,
}  # fmt: skip
"""The colour of each kind of move that the qubit makes."""
UNITS = {
    "speed": "m/s",
    "cttc": "s",
    **dict.fromkeys(("mdist", "dev", "d1", "d2", "d3", "to_stop_line"), "m"),
}


def axes_or_new(ax: "Axes | None", size: tuple[float, float] = (6.4, 3.8)) -> "Axes":
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=size, layout="constrained")[1]


def series(position: int) -> dict[str, Any]:
    """The colour and dashes of one of several lines, so that they differ in grey print too."""
    return {"color": COLOURS[position % len(COLOURS)], "linestyle": DASHES[position % len(DASHES)]}


def with_unit(column: str) -> str:
    return f"{column} ({UNITS[column]})" if column in UNITS else column


def set_title(ax: "Axes", title: str, *, simulated: bool = False) -> None:
    text = f"{title} (simulated)" if simulated else title
    ax.set_title(text, loc="left", fontsize=11, color=INK, parse_math=False)


def finish(ax: "Axes", title: str, x: str, y: str, *, simulated: bool) -> "Axes":
    """Label a chart and quieten its frame."""
    set_title(ax, title, simulated=simulated)
    ax.set_xlabel(x, color=INK, parse_math=False)
    ax.set_ylabel(y, color=INK, parse_math=False)
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(color=GREY, labelcolor=INK, labelsize=9)
    ax.grid(axis="y", color=FAINT, linewidth=0.8)
    ax.set_axisbelow(True)
    return ax


def legend(ax: "Axes", **placement: Any) -> None:
    """One entry for each label on the axes."""
    entries = {label: handle for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)}
    if entries:
        box = ax.legend(entries.values(), entries.keys(), frameon=False, fontsize=9, **placement)
        for text in box.get_texts():
            text.set(parse_math=False, color=INK)
