"""What a comparison shows, in plain words. The quantum layer gets credit only in a fair contest."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from qscm_circuits.display import counted, listed, plural
from qscm_circuits.estimation.diagnoses import FEW_CLUSTERS
from qscm_circuits.likelihood.memberships.registry import DEFAULT
from qscm_circuits.models.predictor import Predictor

CLEAR = 2.0
"""A difference is clear when it is more than this many standard errors."""
NEGLIGIBLE = 2.0
"""And more than this many units: models that predict almost alike have tiny errors too."""
GROUPS = {False: "models that do not track past actions", True: "models that track past actions"}
HELPS = "quantum layer helps here"


class Difference(NamedTuple):
    """How much better one model predicts held-out drivers than another, in log-likelihood.

    Attributes
    ----------
    value, se
        The total, and its standard error from the people's paired differences.

    Examples
    --------
    >>> import qscm_circuits as qc
    >>> qc.Difference(30.0, 10.0).clear, qc.Difference(30.0, 20.0).clear
    (True, False)
    """

    value: float
    se: float

    @property
    def clear(self) -> bool:
        """Whether it is more than twice its error, and more than 2 units, with weights that average 1."""
        return abs(self.value) > max(CLEAR * self.se, NEGLIGIBLE)

    def __str__(self) -> str:
        return f"{self.value:+,.1f}, SE {self.se:,.1f}"


class WeightedDifference(Difference):
    """In the units of sampling weights, whose size must not decide whether it is clear."""

    mean_weight: float

    @property
    def clear(self) -> bool:
        return Difference(self.value / self.mean_weight, self.se / self.mean_weight).clear


class Entrant(NamedTuple):
    name: str
    title: str
    model: Predictor
    converged: bool
    """On the whole panel, and without every fold."""
    variant_of: str | None


@dataclass(frozen=True)
class Verdict:
    ranking: Sequence[Entrant]
    """The best held-out first."""
    difference: Callable[[str, str], Difference]
    n_people: int
    has_doubtful_folds: bool
    simulated: bool
    noun: str

    def text(self) -> str:
        sentences = [
            *self._best(),
            *self._contests(),
            *self._against_nested(),
            *self._ablations(),
            *self._cautions(),
        ]
        return " ".join(sentences)

    def credits_the_quantum_layer(self) -> bool:
        return any(f"{HELPS}:" in sentence for sentence in self._contests())

    def _best(self) -> list[str]:
        best, second, *_ = self.ranking
        lead = self.difference(best.name, second.name)
        relation = "clearly ahead of" if lead.clear else "with no clear difference from"
        sentences = [f'The best predictor overall is "{best.title}", {relation} "{second.title}" ({lead}).']
        sees = best.model.sees_actions
        if other := next((one for one in self.ranking if one.model.sees_actions != sees), None):
            gap = self.difference(other.name, best.name)
            sentences.append(f'The best of the {GROUPS[not sees]} is "{other.title}" ({gap}, against that).')
        return sentences

    def _quantum(self) -> list[Entrant]:
        """Each quantum model under the specification that suits it best, in each group."""
        best: dict[tuple[str, bool], Entrant] = {}
        for one in self.ranking:
            if one.model.membership.quantum and not one.variant_of:
                best.setdefault((one.model.name, one.model.sees_actions), one)
        return sorted(best.values(), key=lambda one: one.model.membership.nests is not None)

    def _contests(self) -> list[str]:
        return [self._contest(one) for one in self._quantum()]

    def _contest(self, quantum: Entrant) -> str:
        rivals = [
            one
            for one in self.ranking
            if not one.model.membership.quantum and one.model.sees_actions == quantum.model.sees_actions
        ]
        if not rivals:
            return f"No like-for-like rival of {quantum.title} took part."
        lead = self.difference(quantum.name, rivals[0].name)
        against = f'the best like-for-like rival, "{rivals[0].title}" ({lead})'
        if not lead.clear:
            return f"There is no clear difference between {quantum.title} and {against}."
        # Only the paper's model speaks for "the" quantum layer.
        whose = "The" if quantum.model.name == DEFAULT else f"In {quantum.title}, the"
        if lead.value < 0:
            worse = f"{quantum.title} predicts held-out {plural(self.noun)} worse than {against}"
            if flaw := self._too_few() if quantum.converged else "its own fit did not converge":
                return f"{worse}, but {flaw}, so that is no evidence against the quantum layer."
            return f"{whose} quantum layer does not help here: {worse}."
        better = f"{quantum.title} predicts held-out {plural(self.noun)} better than {against}"
        if flaw := self._unfairness(quantum, rivals):
            return f"{better}, but {flaw}, so that is no evidence for the quantum layer."
        # A rival that is further behind may differ more from person to person, and so not be clearly behind.
        for other in rivals[1:]:
            if other.converged and not (gap := self.difference(quantum.name, other.name)).clear:
                return f'{better}, but not clearly better than "{other.title}" ({gap}).'
        failed = [f'"{one.title}"' for one in rivals if not one.converged]
        return f"{whose} {HELPS}: {better}." + (
            f" That claim leaves out {listed(failed)}, which did not converge." if failed else ""
        )

    def _unfairness(self, quantum: Entrant, rivals: list[Entrant]) -> str | None:
        """What else could explain the lead."""
        if not rivals[0].converged:
            return "that rival did not converge"
        ours = quantum.model.membership
        matches = [
            one for one in rivals if one.model.spec == quantum.model.spec and one.model.membership.latent
        ]
        for trait, words in (
            ("memory", "memory"),
            ("curved", "memory and fitted curves"),
            ("filters", "a filter"),
        ):
            if getattr(ours, trait):
                matches = [one for one in matches if getattr(one.model.membership, trait)]
                if not any(one.converged for one in matches):
                    return (
                        f"on the same inputs no rival with {words} {'converged' if matches else 'took part'}"
                    )
        if all(len(one.model.evaluator.random) < len(quantum.model.evaluator.random) for one in matches):
            return "no rival like it has as many random parameters"
        return self._too_few()

    def _too_few(self) -> str | None:
        return f"there are too few {plural(self.noun)} to judge" if self.n_people < FEW_CLUSTERS else None

    def _against_nested(self) -> list[str]:
        sentences = []
        for one in self._quantum():
            for other in self.ranking:
                if other.model.name == one.model.membership.nests and other.model.spec == one.model.spec:
                    gain = self.difference(one.name, other.name)
                    relation = "ties with" if not gain.clear else "beats" if gain.value > 0 else "trails"
                    doubt = "" if one.converged and other.converged else ", but a fit did not converge"
                    sentences.append(
                        f'{one.title} {relation} "{other.title}" ({gain}), the same '
                        f"model without rotations{doubt}."
                    )
        return sentences

    def _ablations(self) -> list[str]:
        sentences = []
        for base in self.ranking:
            groups: dict[str, list[str]] = {
                "clearly better": [],
                "not clearly different": [],
                "clearly worse": [],
            }
            for one in self.ranking:
                if one.variant_of == base.name:
                    gain = self.difference(one.name, base.name)
                    key = (
                        "not clearly different"
                        if not gain.clear
                        else f"clearly {'better' if gain.value > 0 else 'worse'}"
                    )
                    doubt = "" if one.converged and base.converged else " (a fit did not converge)"
                    groups[key].append(one.title.removeprefix(f"{base.title}, ") + doubt)
            sentences += [
                f"{base.title} is {key} with: {'; '.join(found)}." for key, found in groups.items() if found
            ]
        return sentences

    def _cautions(self) -> list[str]:
        people = counted(self.n_people, self.noun)
        cautions = {
            "Some fold fits are unsure, and the errors leave that doubt out.": self.has_doubtful_folds,
            f"With only {people}, the standard errors cannot be trusted.": self.n_people < FEW_CLUSTERS,
            "The data is simulated.": self.simulated,
        }
        return [caution for caution, holds in cautions.items() if holds]
