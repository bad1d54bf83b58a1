"""What `qscm fit` can be asked besides the estimates."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated

from cyclopts import Group, Parameter

from qscm_circuits.checks import fraction
from qscm_circuits.display import Table, Tables
from qscm_circuits.errors import InputError, require_known
from qscm_circuits.files import PathLike

if TYPE_CHECKING:
    from qscm_circuits.data.panel import Panel
    from qscm_circuits.models.model import Model
    from qscm_circuits.models.results.fit import Fit


@dataclass(frozen=True, kw_only=True)
class QuestionOptions:
    """Further results.

    Parameters
    ----------
    level
        The confidence level of the printed intervals. A saved fit always holds the 95% ones.
    ratio
        Two parameters as A/B, such as a value of time. Repeat it for more.
    test
        Linear restrictions for one Wald test, such as "b_time = 2 * b_cost, asc_b = 0". Repeat it for more.
    predictions
        Add a table of observed against predicted actions.
    """

    level: float = 0.95
    ratio: tuple[str, ...] = ()
    test: tuple[str, ...] = ()
    predictions: bool = False

    def check(self, model: "Model") -> None:
        """Refuse a misspelt question before the fit."""
        from qscm_circuits.models.results.hypotheses import linear_forms

        fraction(self.level, "--level", zero=False, one=False)
        for ratio in self.ratio:
            for name in _sides(ratio):
                require_known("parameter in --ratio:", name, model.parameter_names)
        for test in self.test:
            linear_forms(test, model.parameter_names)

    def answer(self, fit: "Fit", panel: "Panel") -> "Answers":
        from qscm_circuits.models.results import hypotheses, summary

        answers, alpha, ratios = Answers(fit, fit.tables()), 1 - self.level, []
        if self.level != QuestionOptions.level:
            answers.found[0] = summary.estimates_table(fit, fit.model.title, fit.conf_int(alpha), self.level)
        if self.predictions:
            answers.found.append(summary.predictions_table(fit.prediction_table(panel), fit.model.title))
        for ratio in self.ratio:
            with answers.keeping_refusal():
                ratios.append(fit.ratio(*_sides(ratio), alpha=alpha))
        answers.found += [hypotheses.ratios_table(fit, ratios, alpha)] * bool(ratios)
        for test in self.test:
            with answers.keeping_refusal():
                answers.found += fit.wald_test(test).tables()
        return answers


@dataclass(repr=False)
class Answers(Tables):
    """A question that cannot be answered must not cost the fit, so its refusal waits until that is saved."""

    fit: "Fit"
    found: list[Table]
    refusals: list[str] = field(default_factory=list)

    def tables(self) -> list[Table]:
        return self.found

    def to_csv(self, path: PathLike) -> None:
        self.fit.to_csv(path)

    @contextmanager
    def keeping_refusal(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.refusals.append(str(error))

    def require_all(self) -> None:
        if self.refusals:
            raise InputError(" ".join(self.refusals))


def _sides(ratio: str) -> tuple[str, str]:
    numerator, slash, denominator = ratio.partition("/")
    if not slash:
        raise InputError(f"--ratio takes two parameters as A/B, not {ratio!r}.")
    return numerator.strip(), denominator.strip()


Questions = Annotated[QuestionOptions, Parameter(name="*", group=Group("Further results", sort_key=0.5))]
QUESTIONS = QuestionOptions()
