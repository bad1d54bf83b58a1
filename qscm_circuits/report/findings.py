"""What the report opens with, in plain words."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

from qscm_circuits.data.panel import Panel
from qscm_circuits.models.fit import Fit
from qscm_circuits.models.verification import Verification
from qscm_circuits.spec.parameters import MODELS, membership_cues
from qscm_circuits.studies.comparison import NEGLIGIBLE, SEES_ACTIONS, Comparison


class Finding(NamedTuple):
    topic: str
    tone: Literal["plain", "good", "caution", "bad"]
    headline: str
    sentences: Sequence[str]
    points: Sequence[tuple[str, str]] = ()
    """A list, each item with the name that it is about."""


def findings(
    panel: Panel, fits: Mapping[str, Fit], verification: Verification | None, comparison: Comparison | None
) -> list[Finding]:
    return [_fit(fits, comparison), _circuits(fits, verification), _data(panel), _doubts(fits)]


def _fit(fits: Mapping[str, Fit], comparison: Comparison | None) -> Finding:
    best, *others = sorted(fits, key=lambda title: -fits[title].log_likelihood)
    if others:
        headline, sentences = _ranking(fits, best, others[0])
    else:
        headline = f"{best} is the only fit here"
        sentences = [f"Its log-likelihood is {fits[best].log_likelihood:,.1f}."]
    if comparison is None or "qscm" not in comparison.fits:
        sentences.append(
            "In-sample fit cannot say whether the quantum layer helps. For that, run “qscm compare”, which "
            "tests Q-SCM on held-out drivers against rivals with the same cues and with memory."
        )
    points = [] if comparison is None else [("On held-out drivers", comparison.verdict)]
    tone: Literal["plain", "caution"] = "plain" if all(fit.converged for fit in fits.values()) else "caution"
    return Finding("Which model fits better", tone, headline, sentences, points)


def _ranking(fits: Mapping[str, Fit], best: str, second: str) -> tuple[str, list[str]]:
    lead, by_bic = (
        fits[best].log_likelihood - fits[second].log_likelihood,
        min(fits, key=lambda t: fits[t].bic),
    )
    headline = (
        f"{best} fits {'better' if len(fits) == 2 else 'best'}, in sample"
        if lead > NEGLIGIBLE
        else f"{best} and {second} fit about equally well, in sample"
    )
    sentences = [
        f"The log-likelihood of {best} is {lead:,.1f} above that of {second}, with {len(fits[best].free)} "
        f"parameters against {len(fits[second].free)}. BIC, which charges for parameters, "
        + ("agrees." if by_bic == best else f"prefers {by_bic}.")
    ]
    if unconverged := [title for title, fit in fits.items() if not fit.converged]:
        sentences.append(f"The ranking may be wrong, because {_listed(unconverged)} did not converge.")
    return headline, sentences + _unequal_terms(fits)


def _unequal_terms(fits: Mapping[str, Fit]) -> list[str]:
    sentences = []
    quantum = next((fit.model.spec for fit in fits.values() if fit.model.name == "qscm"), None)
    for title, fit in fits.items():
        seen = [cue.name for cue in membership_cues(fit.model.spec, fit.model.name)]
        if quantum and fit.model.name == "classical" and 0 < len(seen) < len(quantum.cues):
            sentences.append(
                f"The contest is uneven: {title} sees only {_listed(seen)}, "
                f"while Q-SCM sees {len(quantum.cues)} cues{' and remembers them' * quantum.carry_forward}."
            )
        if fit.model.name == SEES_ACTIONS:
            sentences.append(f"{title} is not like for like: it also sees each driver's past actions.")
    return sentences


def _circuits(fits: Mapping[str, Fit], verification: Verification | None) -> Finding:
    topic = "Whether the circuits agreed"
    if verification is None or not verification.checks:
        if all(fit.model.name != "qscm" for fit in fits.values()):
            return Finding(topic, "plain", "The circuits were not checked", ["No model here has a qubit."])
        advice = "Run “qscm verify” to compare the fast engines with PennyLane's circuits."
        return Finding(topic, "caution", "The circuits were not checked", [advice])

    checks = verification.checks
    scope = (
        f"PennyLane's circuits on {verification.circuits} were compared with the "
        f"{_listed([check.engine for check in checks])} engine{'s' * (len(checks) > 1)}, "
        f"on {verification.data}."
    )
    if not verification.passed:
        points = [(check.engine, check.disagreement) for check in checks if check.disagreement]
        warning = "Do not rely on Q-SCM's results until this is explained."
        return Finding(topic, "bad", "The circuits disagreed", [f"{scope} {warning}"], points)
    outcome = (
        "Every control decision matched, and no amplitude differed by more than "
        f"{max(check.amplitude_error for check in checks):.1e}. The likelihood and its gradient "
        + ("were not checked." if checks[0].likelihood_error is None else "matched too.")
    )
    return Finding(topic, "good", "The circuits agreed", [scope, outcome])


def _data(panel: Panel) -> Finding:
    topic, sentences = "Whether the data is simulated", [f"The fits are to {panel.description}."]
    if not panel.simulated:
        sentences += [
            str(panel.provenance[key]) for key in ("citation", "licence") if key in panel.provenance
        ]
        return Finding(topic, "plain", "The data is not marked as simulated", sentences)
    sentences.append("The results are not evidence about real drivers, and do not reproduce the paper's.")
    if source := MODELS.get(panel.provenance.get("simulated_actions", {}).get("model")):
        sentences.append(f"The actions were drawn from {source}, so that model has a built-in advantage.")
    return Finding(topic, "caution", "The data is simulated", sentences)


def _doubts(fits: Mapping[str, Fit]) -> Finding:
    topic, points = "What not to trust", []
    for title, fit in fits.items():
        flagged = defaultdict(list)
        for name in fit.free:
            if reason := fit.parameters[name].reason:
                flagged[reason].append(name)
        points += [(title, warning) for warning in fit.warnings]
        if flagged:
            listed = "; ".join(f"{', '.join(names)} ({reason})" for reason, names in flagged.items())
            points.append((title, f"Do not read these estimates on their own: {listed}."))
    if unconverged := [title for title, fit in fits.items() if not fit.converged]:
        return Finding(topic, "bad", f"{_listed(unconverged)} did not converge", [], points)
    if points:
        return Finding(topic, "caution", "Some results need care", [], points)
    return Finding(topic, "good", "Nothing was flagged", ["Every fit converged, with no warning."])


def _listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
