"""What the report opens with, in plain words."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

from qscm_circuits.data.panel import Panel
from qscm_circuits.display import listed
from qscm_circuits.likelihood.memberships.registry import memberships
from qscm_circuits.models.doubts import MISNAMED
from qscm_circuits.models.results.fit import Fit
from qscm_circuits.models.results.states import Profiles
from qscm_circuits.models.verification.engines import Verification
from qscm_circuits.studies.comparison import Comparison
from qscm_circuits.studies.verdict import NEGLIGIBLE

FAR_BETTER = 0.05
"""A lead of this share of the log-likelihood is one that no choice of test would reverse."""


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
    states = [] if featured is None else [_states(featured, fits[featured])]
    return [
        *states,
        _rivals(fits, comparison, left_out),
        _doubts(fits, featured),
        _circuits(fits, verification),
        _data(panel),
    ]


def _states(title: str, fit: Fit) -> Finding:
    topic = f"What the states of {title} do"
    bars = [(state, fit.state_shares[state], profile) for state, profile in fit.profiles.items()]
    if not (warning := _misnamed(fit)):
        return Finding(topic, "plain", _contrast(fit.profiles), fit.remarks, bars=bars)
    speeds_up = fit.profiles["defensive"]["accelerate"] > fit.profiles["neutral"]["accelerate"]
    headline = f"The “defensive” state is the one that {'accelerates' if speeds_up else 'decelerates less'}"
    return Finding(topic, "bad", headline, [warning.partition(f"{MISNAMED}. ")[2], *fit.remarks], bars=bars)


def _misnamed(fit: Fit) -> str | None:
    """A fit of format 1 has no profiles to show."""
    return next((warning for warning in fit.warnings if MISNAMED in warning and fit.profiles), None)


def _contrast(profiles: Profiles) -> str:
    """The state and alternative that stand out most from the first state."""
    (first, base), *others = profiles.items()
    gap, state, alternative = max(
        (profile[name] - base[name], state, name) for state, profile in others for name in profile
    )
    if gap < 0.05:
        return "The states choose almost alike"
    often, seldom = profiles[state][alternative], base[alternative]
    return (
        f"The {state} state chooses “{alternative}” {often:.0%} of the time; the {first} state, {seldom:.0%}"
    )


def _rivals(fits: Mapping[str, Fit], comparison: Comparison | None, left_out: Mapping[str, str]) -> Finding:
    ours, *others = fits
    if others:
        rival = max(others, key=lambda title: fits[title].log_likelihood)
        headline, sentences = _ranking(
            fits, *sorted([ours, rival], key=lambda title: -fits[title].log_likelihood)
        )
    else:
        headline = f"{ours} is the only fit here"
        sentences = [f"Its log-likelihood is {fits[ours].log_likelihood:,.1f}."]
    if comparison is None or not any(fit.model.membership.quantum for fit in comparison.fits.values()):
        sentences.append(
            "In-sample fit cannot say whether the quantum layer helps. For that, run “qscm compare”, which "
            "tests Q-SCM on held-out drivers against rivals with the same inputs."
        )
    points = [] if comparison is None else [("On held-out drivers", comparison.verdict)]
    points += [
        ("Left out", why) for why in {**left_out, **(comparison.left_out if comparison else {})}.values()
    ]
    beaten = max(fit.log_likelihood for fit in fits.values()) > fits[ours].log_likelihood + NEGLIGIBLE
    sound = not beaten and all(fit.converged for fit in fits.values())
    return Finding(
        "Whether a rival does better", "plain" if sound else "caution", headline, sentences, points
    )


def _ranking(fits: Mapping[str, Fit], best: str, second: str) -> tuple[str, list[str]]:
    winner, loser = fits[best], fits[second]
    lead = winner.log_likelihood - loser.log_likelihood
    far = lead > FAR_BETTER * abs(loser.log_likelihood) and winner.bic < loser.bic
    headline = (
        f"{best} fits {'far ' * far}better than {second}"
        if lead > NEGLIGIBLE
        else f"{best} and {second} fit about equally well"
    )
    sentences = [
        f"In sample, its log-likelihood is {lead:,.1f} above, with {len(winner.free)} parameters against "
        f"{len(loser.free)}. BIC, which charges for parameters, "
        + ("agrees." if winner.bic <= loser.bic else f"prefers {second}.")
    ]
    if not (winner.converged and loser.converged):
        sentences.append("The ranking may be wrong, because one of them did not converge.")
    return headline, sentences + _unequal_terms({best: winner, second: loser})


def _unequal_terms(pair: Mapping[str, Fit]) -> list[str]:
    """What each of two models sees that the other does not."""
    sentences = []
    for (title, fit), (other_title, other) in zip(pair.items(), reversed(list(pair.items())), strict=True):
        seen, others_cues = ([cue.name for cue in one.model.membership.cues] for one in (fit, other))
        if fit.model.sees_actions and not other.model.sees_actions:
            simple = "" if fit.model.membership.latent else " has no latent state at all, but it"
            sentences.append(
                f"{title}{simple} sees each driver's past actions, which {other_title} does not."
            )
        elif 0 < len(seen) < len(others_cues):
            sentences.append(
                f"The contest is uneven: {title} sees only {listed(seen)}, while {other_title} sees "
                f"{len(others_cues)} cues."
            )
    return sentences


def _circuits(fits: Mapping[str, Fit], verification: Verification | None) -> Finding:
    topic = "Whether the circuits agreed"
    if verification is None or not verification.checks:
        if not any(fit.model.membership.quantum for fit in fits.values()):
            return Finding(topic, "plain", "The circuits were not checked", ["No model here has a qubit."])
        advice = "Run “qscm verify” to compare the fast engines with PennyLane's circuits."
        return Finding(topic, "caution", "The circuits were not checked", [advice])

    checks = verification.checks
    scope = (
        f"PennyLane's circuits on {verification.circuits} were compared with the "
        f"{listed([check.engine for check in checks])} engine{'s' * (len(checks) > 1)}, "
        f"on {verification.data}."
    )
    if not verification.passed:
        points = [(check.engine, check.disagreement) for check in checks if check.disagreement]
        warning = "Do not rely on the quantum model's results until this is explained."
        return Finding(topic, "bad", "The circuits disagreed", [f"{scope} {warning}"], points)
    states = "No density matrix" if verification.mixed else "Every control decision matched, and no amplitude"
    outcome = (
        f"{states} differed by more than "
        f"{max(check.amplitude_error for check in checks):.1e}. The likelihood and its gradient "
        + ("were not checked." if checks[0].likelihood_error is None else "matched too.")
    )
    return Finding(topic, "good", "The circuits agreed", [scope, outcome])


def _data(panel: Panel) -> Finding:
    topic, sentences = "The data", [f"The fits are to {panel.description}."]
    if not panel.simulated:
        sentences += [
            str(panel.provenance[key]) for key in ("citation", "licence") if key in panel.provenance
        ]
        return Finding(topic, "plain", panel.source, sentences)
    sentences.append("The results are not evidence about real drivers, and do not reproduce the paper's.")
    if source := memberships().get(panel.provenance.get("simulated_actions", {}).get("model")):
        sentences.append(
            f"The actions were drawn from {source.title}, so that model has a built-in advantage."
        )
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
