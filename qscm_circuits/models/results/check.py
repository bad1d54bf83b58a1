"""How well a fit predicts a panel, in tables and in words."""

from dataclasses import dataclass

import pandas as pd

from qscm_circuits.data.write import write_table
from qscm_circuits.display import Table, Tables, cell, counted, listed
from qscm_circuits.files import PathLike

SWITCHES = "(switches)"
_TOGETHER = (
    "The intervals of all leads and differences hold together with 95% confidence, clustered by person."
)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Check(Tables):
    """What :meth:`Fit.check` found. It prints as tables, and :func:`report.plot_check` draws it.

    A ``difference`` is predicted minus observed. Its ``lower`` and ``upper`` limits allow for the chance in
    the checked panel, and are NaN where that rests on a single person. Runs have none if the model uses a
    column that follows the actions, since it cannot follow the simulated ones.

    Attributes
    ----------
    log_likelihood
        The whole panel's, with its sampling weights.
    scores
        The log-likelihood ``per_row`` of the ``fit``, ``guessing``, the ``shares`` and ``repeating`` the
        last action; and the fit's ``lead`` over each, with its limits.
    shares
        By alternative: its ``observed`` and ``predicted`` share, and their ``difference``.
    calibration
        By alternative and bin of ``predicted`` probability: its ``rows``, and the ``observed`` share with
        a 95% interval.
    runs
        By alternative: the mean run in samples, ``observed`` and ``predicted`` by simulation. The last row
        is the share of steps that switch action. It is empty if every episode has one row.
    interval
        The seconds between samples, if the panel records them.
    title, estimates
        The model's title, and its parameters by name.
    fitted, checked
        The two panels, in words.
    in_sample, simulated
        Whether they are the same panel, and whether either is simulated.
    knows_habits
        Whether the baselines have the fitted panel's numbers. For an older fit, they have the checked one's.
    warnings
        In words, any feature options in which the panels differ.
    unresponsive
        The columns in use that follow the recorded actions.
    n_skipped
        The checked rows that have no action, and so are not scored.

    Examples
    --------
    >>> import qscm_circuits as qc
    >>> fit = qc.Classical(kind="logit").fit(qc.simulate(drivers=300))
    >>> check = fit.check(qc.simulate(drivers=300, seed=1))
    >>> list(check.scores.index)
    ['fit', 'guessing', 'shares', 'repeating']
    >>> print(check.findings[0])
    It predicts better than guessing, ...
    """

    log_likelihood: float
    scores: pd.DataFrame
    shares: pd.DataFrame
    calibration: pd.DataFrame
    runs: pd.DataFrame
    interval: float | None
    title: str
    estimates: dict[str, float]
    fitted: str
    checked: str
    in_sample: bool
    simulated: bool
    knows_habits: bool
    warnings: list[str]
    unresponsive: list[str]
    n_skipped: int = 0

    @property
    def heading(self) -> str:
        """Which fit was checked on which panel."""
        if self.in_sample:
            return f"{self.title}, checked in sample on {self.fitted}"
        return f"{self.title}, fitted to {self.fitted} and checked on {self.checked}"

    @property
    def labels(self) -> dict[str, str]:
        """The rows of ``scores``, in words."""
        words = {
            "fit": self.title,
            "guessing": "guessing",
            "shares": "the fitted panel's shares" if self.knows_habits else "this panel's own shares",
            "repeating": "repeating the last action",
        }
        return {name: words[name] for name in self.scores.index}

    @property
    def findings(self) -> list[str]:
        """In words, each difference whose interval leaves out 0, and the baselines that it ties with."""
        leads, found = self.scores.iloc[1:], []
        if leads["lower"].isna().all():
            return ["The panel rests on one person, so no difference can be told from chance."]
        for rows, words in (
            (leads["upper"] < 0, "It predicts worse than"),
            (leads["lower"] > 0, "It predicts better than"),
            ((leads["lower"] <= 0) & (leads["upper"] >= 0), "This panel cannot tell it from"),
        ):
            if rows.any():
                found.append(f"{words} {listed([self.labels[name] for name in leads.index[rows]])}.")
        for table, seconds, low, high in (
            (self.runs.iloc[:-1], True, "Its runs are too short for", "Its runs are too long for"),
            (self.runs.iloc[-1:], False, "It switches action too seldom", "It switches action too often"),
            (self.shares, False, "It predicts too little of", "It predicts too much of"),
        ):
            for rows, words in ((table["upper"] < 0, low), (table["lower"] > 0, high)):
                parts = [
                    f"{name} " * (name != SWITCHES)
                    + f"({self._amount(one['predicted'], seconds)} against "
                    + f"{self._amount(one['observed'], seconds)} observed)"
                    for name, one in table[rows].iterrows()
                ]
                found += [f"{words} {listed(parts)}."] if parts else []
        if self.unresponsive:
            found.append(
                f"Its runs are not judged: {listed(self.unresponsive)} would have to respond to the "
                "simulated actions, and columns are kept as recorded."
            )
        return found

    def _amount(self, value: float, is_run: bool) -> str:
        if not is_run:
            return f"{value:.1%}"
        return f"{value * self.interval:.2f} s" if self.interval else f"{value:.2f} samples"

    def tables(self) -> list[Table]:
        """The scores with all the findings, then the runs, the shares and the calibration."""
        limits = ["95% from", "to"]
        scores = [
            [self.labels[str(name)], cell(one["per_row"], ".3f")]
            + [cell(None if name == "fit" else one[key], "+.3f") for key in ("lead", "lower", "upper")]
            for name, one in self.scores.iterrows()
        ]
        header = ["Predicting by", "Log-likelihood per row", "The fit's lead", *limits]
        tables = [Table(self.heading, header, scores, [*self.findings, *self._notes()], self.warnings)]
        label = " (simulated data)" * self.simulated
        if len(self.runs):
            unit, scale = ("seconds", self.interval) if self.interval else ("samples", 1)
            rows = _compared(self.runs.iloc[:-1] * scale, ".2f")
            rows += _compared(self.runs.iloc[-1:].set_axis(["steps that switch"]), ".1%")
            notes = ["The fit's actions are simulated on this panel's rows. An episode's end cuts a run."]
            header = ["Action", "Observed", "Simulated", "Difference", *limits]
            title = f"Mean run of one action, in {unit}{label}"
            tables.append(Table(title, header, rows, notes))
        header = ["Action", "Observed", "Predicted", "Difference", *limits]
        tables.append(Table(f"Share of each action{label}", header, _compared(self.shares, ".1%")))
        rows = [
            [str(name), f"{one.rows:,.0f}"]
            + [f"{one[key]:.1%}" for key in ("predicted", "observed", "lower", "upper")]
            for name, one in self.calibration.droplevel("bin").iterrows()
        ]
        header = ["Action", "Rows", "Predicted", "Observed", *limits]
        return [*tables, Table(f"Calibration: rows grouped by predicted probability{label}", header, rows)]

    def _notes(self) -> list[str]:
        notes = [_TOGETHER] if self.scores["lower"].notna().any() else []
        if self.in_sample:
            notes.append(
                "This is the panel that was fitted, which flatters the fit. Check it on another too."
            )
        if not self.knows_habits:
            notes.append(
                "This fit was saved without its panel's shares and repeat rate, so the baselines use those "
                "of the checked panel, which favours them. Fit again for a fair comparison."
            )
        if self.n_skipped:
            notes.append(f"Not scored: {counted(self.n_skipped, 'row')} without an action. Each cuts a run.")
        if not len(self.runs):
            why = "No action comes straight after another" if self.n_skipped else "Every episode has one row"
            notes.append(f"{why}, so there are no runs, and no action to repeat.")
        elif "repeating" not in self.scores.index:
            notes.append("Repeating is left out: in one of the panels, no row offers a choice to repeat.")
        return notes

    def to_frame(self) -> pd.DataFrame:
        """``scores``, ``runs``, ``shares`` and ``calibration`` as one table, told apart by ``part``."""
        parts = {name: getattr(self, name) for name in ("scores", "runs", "shares", "calibration")}
        frames = [
            one.reset_index().rename(columns={one.index.names[0]: "of"}).assign(part=name)
            for name, one in parts.items()
            if len(one)
        ]
        return pd.DataFrame(pd.concat(frames)).set_index(["part", "of"])

    def to_csv(self, path: PathLike) -> None:
        """Write :meth:`to_frame`, with whether the check is in sample and whether its data is simulated."""
        write_table(self.to_frame().assign(in_sample=self.in_sample, simulated=self.simulated), path)


def _compared(table: pd.DataFrame, pattern: str) -> list[list[str]]:
    return [
        [str(name), *(cell(one[key], pattern) for key in ("observed", "predicted"))]
        + [cell(one[key], "+" + pattern) for key in ("difference", "lower", "upper")]
        for name, one in table.iterrows()
    ]
