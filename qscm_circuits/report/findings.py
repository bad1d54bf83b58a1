"""What the report opens with, in plain words. A claim is made only if it holds across its interval."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from qscm_circuits.data.panel import Panel
from qscm_circuits.display import counted, listed, plural
from qscm_circuits.estimation.diagnoses import FEW_CLUSTERS
from qscm_circuits.likelihood.memberships.registry import memberships
from qscm_circuits.likelihood.people import row_people
from qscm_circuits.models.doubts import MISNAMED
from qscm_circuits.models.results.fit import Fit
from qscm_circuits.models.verification.engines import Verification
from qscm_circuits.report.contrast import contrast
from qscm_circuits.report.rivals import row_leads
from qscm_circuits.studies.comparison import Comparison
from qscm_circuits.studies.verdict import Difference


class Finding(NamedTuple):
    topic: str
    tone: Literal["plain", "good", "caution", "bad"]
    headline: str
    sentences: Sequence[str]
    points: Sequence[tuple[str, str]] = ()
    """A list, each item with the name that it is about."""
    bars: Sequence[tuple[str, float, Mapping[str, float]]] = ()
    """For each state: its name, its share of the rows, and what it chooses."""


def findings(
    panel: Panel,
    fits: Mapping[str, Fit],
    verification: Verification | None,
    comparison: Comparison | None,
    left_out: Mapping[str, str],
) -> list[Finding]:
    """What the states are, whether a rival does better, and what not to trust. Then the checks."""
    featured = next((title for title, fit in fits.items() if fit.model.membership.latent), None)
    has_circuits = verification is not None or has_qubit(fits)
    return [
        *([] if featured is None else [_states(panel, featured, fits[featured])]),
        _rivals(panel, fits, comparison, left_out),
        _doubts(fits, featured),
        *([_circuits(verification)] if has_circuits else []),
        _data(panel, fits),
    ]


def _states(panel: Panel, title: str, fit: Fit) -> Finding:
    topic = f"What the states of {title} do"
    bars = [(state, fit.state_shares[state], profile) for state, profile in fit.profiles.items()]
    rest = ["The bars are each state's averages over its own rows, at the estimates.", *fit.remarks]
    if warning := _misnamed(fit):
        headline = "The “defensive” state is the one that decelerates less"
        return Finding(topic, "bad", headline, [warning.partition(f"{MISNAMED}. ")[2], *rest], bars=bars)
    headline, numbers = contrast(fit, panel)
    if any(name in fit.model.evaluator.layer.places for name in fit.model.evaluator.random):
        headline += ", for the median person"
    return Finding(topic, "plain", headline, [*numbers, *rest], bars=bars)


def _misnamed(fit: Fit) -> str | None:
    """A fit of format 1 has no profiles to show."""
    return next((warning for warning in fit.warnings if MISNAMED in warning and fit.profiles), None)


def _rivals(
    panel: Panel, fits: Mapping[str, Fit], comparison: Comparison | None, left_out: Mapping[str, str]
) -> Finding:
    (ours, *others), beaten = fits, False
    if others:
        rival = max(others, key=lambda title: fits[title].log_likelihood)
        best, second = sorted([ours, rival], key=lambda title: -fits[title].log_likelihood)
        clear, headline, sentences = _ranking(panel, fits, best, second)
        beaten = clear and best != ours
    else:
        headline = f"{ours} is the only fit here"
        sentences = [f"Its log-likelihood is {fits[ours].log_likelihood:,.1f}."]
    if has_qubit(fits) and not (comparison and has_qubit(comparison.fits)):
        sentences.append(
            "In-sample fit cannot say whether the quantum layer helps. For that, run “qscm compare”, which "
            f"tests it on held-out {plural(fits[ours].noun)} against rivals with the same inputs."
        )
    points = [] if comparison is None else [(f"On held-out {plural(fits[ours].noun)}", comparison.verdict)]
    points += [
        ("Left out", why) for why in {**left_out, **(comparison.left_out if comparison else {})}.values()
    ]
    sound = not beaten and all(fit.converged for fit in fits.values())
    return Finding(
        "Whether a rival does better", "plain" if sound else "caution", headline, sentences, points
    )


def has_qubit(fits: Mapping[str, Fit]) -> bool:
    return any(fit.model.membership.quantum for fit in fits.values())


def _ranking(panel: Panel, fits: Mapping[str, Fit], best: str, second: str) -> tuple[bool, str, list[str]]:
    """Whether the lead is clear, by the rule of a held-out comparison, and the words for it."""
    winner, loser = fits[best], fits[second]
    by_person = np.bincount(row_people(panel), row_leads(panel, winner, loser))
    lead, judged = float(by_person.sum()), len(by_person) >= FEW_CLUSTERS
    se = float(by_person.std(ddof=1)) * math.sqrt(len(by_person)) if judged else math.inf
    if clear := Difference(lead, se).clear:
        headline = f"{best} fits better than {second}"
    elif judged:
        headline = f"Neither {best} nor {second} fits clearly better"
    else:
        headline = f"There are too few {plural(winner.noun)} to rank {best} and {second}"
    sentences = [
        f"In sample{', with weights that average 1' * winner.weighted}, the log-likelihood of {best} is "
        f"{abs(lead):,.1f} higher{f' (SE {se:,.1f})' * judged}, with "
        f"{counted(len(winner.free), 'parameter')} against {len(loser.free)}."
    ]
    if round(winner.bic, 1) != round(loser.bic, 1):
        preferred = best if winner.bic < loser.bic else second
        sentences[0] += f" BIC, which charges for parameters, prefers {preferred}."
    if not (winner.converged and loser.converged):
        sentences.append("The ranking may be wrong, because one of them did not converge.")
    return (
        clear,
        headline,
        sentences + _extras(best, winner, second, loser) + _extras(second, loser, best, winner),
    )


def _extras(title: str, fit: Fit, other_title: str, other: Fit) -> list[str]:
    """How one model is built unlike another. A user's columns may hold anything, past actions included."""
    ours, theirs, sentences = fit.model.membership, other.model.membership, []
    if ours.filters and not theirs.filters:
        sentences.append(f"{title} also updates its state from each {fit.noun}'s past actions.")
    if (lags := fit.model.evaluator.layer.lags) > other.model.evaluator.layer.lags:
        last = "action" if lags == 1 else f"{lags} actions"
        simple = "" if ours.latent else " has no latent state, but"
        sentences.append(f"{title}{simple} adds terms for each {fit.noun}'s last {last}.")
    if own := [name for name in fit.model.evaluator.random if name not in other.model.evaluator.random]:
        sentences.append(f"Only {title} lets {listed(own)} differ between {plural(fit.noun)}.")
    if 0 < len(ours.cues) < len(theirs.cues):
        sentences.append(
            f"The contest is uneven: of the cues, the state of {title} sees only "
            f"{listed([cue.name for cue in ours.cues])}, and that of {other_title} sees {len(theirs.cues)}."
        )
    return sentences


def _circuits(verification: Verification | None) -> Finding:
    topic = "Whether the circuits agreed"
    if verification is None or not verification.checks:
        advice = "Run “qscm verify” to compare the fast engines with PennyLane's circuits."
        return Finding(topic, "caution", "The circuits were not checked", [advice])

    checks, on_shots = verification.checks, verification.statistics is not None
    scope = (
        f"PennyLane's circuits on {verification.circuits} were compared with the "
        f"{listed([check.engine for check in checks])} engine{'s' * (len(checks) > 1)}, "
        f"on {verification.data}."
    )
    if not verification.passed:
        points = [(check.engine, check.disagreement) for check in checks if check.disagreement]
        noise = ["The device's own noise would show in the same way."] * on_shots
        warning = "Do not rely on the quantum model's results until this is explained."
        headline = "The circuits disagreed" + ", beyond shot noise" * on_shots
        return Finding(topic, "bad", headline, [scope, *noise, warning], points)
    if on_shots:
        outcome = "A fault smaller than the shot noise would pass."
    else:
        states = (
            "No density matrix" if verification.mixed else "Every control decision matched, and no amplitude"
        )
        outcome = f"{states} differed by more than {max(check.amplitude_error for check in checks):.1e}."
    unchecked = any(None in (check.likelihood_error, check.gradient_error) for check in checks)
    outcome += f" The likelihood and its gradient {'were not checked' if unchecked else 'matched too'}."
    return Finding(topic, "good", "The circuits agreed" + ", within shot noise" * on_shots, [scope, outcome])


def _data(panel: Panel, fits: Mapping[str, Fit]) -> Finding:
    topic, sentences = "The data", [f"Fitted to {panel.description}."]
    if not panel.simulated:
        sentences += [
            str(panel.provenance[key]) for key in ("citation", "licence") if key in panel.provenance
        ]
        return Finding(topic, "plain", panel.source, sentences)
    real = "drivers" if next(iter(fits.values())).noun == "driver" else "people"
    paper = ", and do not reproduce the paper's" * has_qubit(fits)
    sentences.append(f"The results are not evidence about real {real}{paper}.")
    if source := memberships().get(panel.provenance.get("simulated_actions", {}).get("model")):
        competes = len(fits) > 1 and any(fit.model.name == source.name for fit in fits.values())
        advantage = ", so that model has a built-in advantage" * competes
        sentences.append(f"The actions were drawn from {source.title}{advantage}.")
    return Finding(topic, "caution", "The data is simulated", sentences)


def _doubts(fits: Mapping[str, Fit], featured: str | None) -> Finding:
    """Each doubt once, with all the fits that it is about. The featured fit's states are covered."""
    topic, about = "What not to trust", defaultdict[str, list[str]](list)
    for title, fit in fits.items():
        warnings = [warning for warning in fit.warnings if title != featured or MISNAMED not in warning]
        said = {word for warning in warnings for word in re.findall(r"[^\s,.;]+", warning)}
        if flagged := [name for name in fit.free if fit.parameters[name].reason and name not in said]:
            warnings.append(f"These estimates have no test, and their table says why: {', '.join(flagged)}.")
        for warning in warnings:
            about[warning].append(title)
    misnamed = featured is not None and _misnamed(fits[featured]) is not None
    points = [(listed(titles), warning) for warning, titles in about.items()]
    if unconverged := [title for title, fit in fits.items() if not fit.converged]:
        return Finding(topic, "bad", f"{listed(unconverged)} did not converge", [], points)
    if points:
        return Finding(topic, "caution", "Some results need care", [], points)
    return Finding(topic, "good", f"Nothing {'else ' * misnamed}was flagged", ["Every fit converged."])
