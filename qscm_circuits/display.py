"""A formatted table that shows as text, HTML, Markdown or LaTeX. In each of them, users' text stays text."""

import html
import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import filterfalse
from textwrap import fill

_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}
_LATEX |= {character: "\\" + character for character in "&%$#_{}"}
_NUMBER = re.compile(r"([<+-]?([\d,.]+(e[+-]\d+)?|inf)[%*]?)?")
_COMMAND_LINE = re.compile(r"(?<![\w-])--[a-z]|`qscm ")
WIDTH = 100


@dataclass(frozen=True, repr=False)
class Table:
    """One table of results, formatted. It prints as text, and a result's ``tables()`` lists them.

    Parameters
    ----------
    title
        The line above it.
    header
        ``(columns,)``: each column's name.
    rows
        ``(rows, columns)``: each cell's text. A column of numbers is aligned to the right.
    notes, warnings
        Sentences to print under it.
    listing
        Lines to print under those, exactly as they are.

    Examples
    --------
    >>> import qscm_circuits as qc
    >>> qc.Table("Shares", ["State", "Share"], [["neutral", "70%"], ["defensive", "30%"]], ["Made up."])
    Shares
    State      Share
    ---------  -----
    neutral      70%
    defensive    30%
    Made up.
    """

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    listing: str = ""

    @property
    def _footnotes(self) -> list[str]:
        return [*self.notes, *(f"Warning: {warning}" for warning in self.warnings)]

    @property
    def _exported_footnotes(self) -> list[str]:
        """A manuscript's reader has no command line. A note's first sentence is its finding, and stays."""
        notes = (re.split(r"(?<=\.) (?=[A-Z])", note) for note in self._footnotes)
        return [" ".join([first, *filterfalse(_COMMAND_LINE.search, rest)]) for first, *rest in notes]

    @property
    def _listed(self) -> list[str]:
        return [_printable(line) for line in self.listing.splitlines()]

    def without_warnings(self, where: str) -> "Table":
        """A copy whose warnings give way to a note that says ``where`` to read them."""
        count = len(self.warnings)
        note = f"Read the {f'{count} warnings' if count > 1 else 'warning'} {where}."
        return replace(self, notes=[*self.notes, *[note] * bool(count)], warnings=())

    @property
    def _numeric(self) -> list[bool]:
        columns = range(len(self.header))
        return [i > 0 and all(_NUMBER.fullmatch(row[i]) for row in self.rows) for i in columns]

    def __repr__(self) -> str:
        lines = [[_printable(cell) for cell in row] for row in [self.header, *self.rows]]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        lines.insert(1, ["-" * width for width in widths])
        pads = [str.rjust if numeric else str.ljust for numeric in self._numeric]
        body = [
            "  ".join(pad(c, w) for pad, c, w in zip(pads, line, widths, strict=True)).rstrip()
            for line in lines
        ]
        return "\n".join(
            [
                fill(_printable(self.title), WIDTH),
                *body,
                *(fill(_printable(note), WIDTH, break_on_hyphens=False) for note in self._footnotes),
                *(["", *self._listed] if self.listing else []),
            ]
        )

    def to_html(self) -> str:
        """The table as a fragment of HTML."""

        def row(cells: Sequence[str], tag: str) -> str:
            sides = ("right" if numeric else "left" for numeric in self._numeric)
            pairs = zip(sides, cells, strict=True)
            return (
                "<tr>"
                + "".join(f'<{tag} style="text-align:{s}">{html.escape(c)}</{tag}>' for s, c in pairs)
                + "</tr>"
            )

        # The classes stop a notebook from reading a user's dollar signs as mathematics.
        return (
            f'<div class="qscm-table tex2jax_ignore mathjax_ignore"><p><b>{html.escape(self.title)}</b></p>'
            f'<div style="overflow-x:auto"><table><thead>{row(self.header, "th")}</thead>'
            f"<tbody>{''.join(row(cells, 'td') for cells in self.rows)}</tbody></table></div>"
            + "".join(f"<p><small>{html.escape(note)}</small></p>" for note in self._footnotes)
            + f"<pre>{html.escape(self.listing)}</pre>" * bool(self.listing)
            + "</div>"
        )

    def to_markdown(self) -> str:
        """The table as Markdown."""
        rule = ["---:" if numeric else ":---" for numeric in self._numeric]
        lines = [list(map(_markdown, self.header)), rule, *(list(map(_markdown, row)) for row in self.rows)]
        body = "\n".join(f"| {' | '.join(line)} |" for line in lines)
        listing = ["\n".join(f"    {line}" for line in self._listed)] * bool(self.listing)
        parts = [f"**{_markdown(self.title)}**", body, *map(_markdown, self._exported_footnotes), *listing]
        return "\n\n".join(parts) + "\n"

    def to_latex(self) -> str:
        """The table as LaTeX, which needs the booktabs package."""
        header, *rows = (" & ".join(map(_latex, row)) + r" \\" for row in [self.header, *self.rows])
        columns = "".join("r" if numeric else "l" for numeric in self._numeric)
        if any(len(row[-1]) > 20 for row in self.rows):
            columns = columns[:-1] + r"p{0.2\linewidth}"  # long remarks wrap instead of leaving the page
        lines = [r"\begin{table}", r"\centering\small", rf"\caption{{{_latex(self.title)}}}"]
        lines += [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", header, r"\midrule", *rows, r"\bottomrule"]
        lines += [r"\end{tabular}"]
        lines += [rf"\par{{\footnotesize {_latex(note)}}}" for note in self._exported_footnotes]
        lines += [
            rf"\par\noindent\texttt{{{_latex(line).replace(' ', '~')}}}\hfill~" for line in self._listed
        ]
        return "\n".join([*lines, r"\end{table}", ""])


class Tables(ABC):
    """A result that shows as tables: in a terminal, in Jupyter, and for a manuscript."""

    @abstractmethod
    def tables(self) -> list[Table]:
        """Each :class:`Table` that this result prints."""

    def summary(self) -> str:
        """The tables as text."""
        return "\n\n".join(map(repr, self.tables()))

    def to_markdown(self) -> str:
        """The tables as Markdown."""
        return "\n".join(table.to_markdown() for table in self.tables())

    def to_latex(self) -> str:
        """The tables as LaTeX, which needs the booktabs package."""
        return "\n".join(table.to_latex() for table in self.tables())

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return "".join(table.to_html() for table in self.tables())


def cell(value: float | None, pattern: str = ".4f") -> str:
    """A number for a table: empty when there is none, and with its digits kept when it is tiny or huge."""
    if value is None or value != value:
        return ""
    if pattern == ".4f" and value and not 1e-3 <= abs(value) < 1e5:
        pattern = ".2e"
    return format(value, pattern)


def p_cell(p_value: float | None) -> str:
    """Never rounded up to 0.05, which would contradict a 95% interval.

    >>> p_cell(0.0499), p_cell(0.0501), p_cell(0.0002)
    ('0.049', '0.050', '<0.001')
    """
    if p_value is None or p_value >= 0.05:
        return cell(p_value, ".3f")
    return "<0.001" if p_value < 0.001 else cell(min(p_value, 0.049), ".3f")


def plural(noun: str) -> str:
    return "people" if noun == "person" else f"{noun}s"


def counted(count: int, noun: str) -> str:
    """As in a sentence.

    >>> counted(1, "row"), counted(1200, "row")
    ('1 row', '1,200 rows')
    """
    return f"{count:,} {noun if count == 1 else plural(noun)}"


def listed(names: Sequence[str]) -> str:
    """As in a sentence: "a, b and c"."""
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def text_before_warnings(tables: Sequence[Table]) -> str:
    """For a terminal, which shows the warnings itself, straight after."""
    return "\n\n".join(repr(table.without_warnings("printed after this, on stderr")) for table in tables)


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def _markdown(text: str) -> str:
    # An underscore inside a word starts no emphasis.
    return re.sub(r"[\\`*\[\]<>|&$~#]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", _printable(text))


def _latex(text: str) -> str:
    if re.fullmatch(r"-[\d,.]+", text):
        return f"$-${text[1:]}"
    return "".join(_LATEX.get(character, character) for character in _printable(text))
