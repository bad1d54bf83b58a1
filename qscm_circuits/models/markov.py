"""A two-state Markov chain whose transitions are logits in the cues.

Before the first sample a driver is defensive with probability ``initial_defensive``. At each sample a
neutral driver turns defensive with probability ``enter``, and a defensive one remains so with ``stay``.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.models.latent import Logistic
from qscm_circuits.models.membership import Expectation, Membership, Posterior, Scores, Values


class Markov(Membership):
    """The chain's probabilities given the cues alone. Like Q-SCM, it never sees past actions."""

    @cached_property
    def logistics(self) -> tuple[Logistic, Logistic]:
        return Logistic(self, "enter"), Logistic(self, "stay")

    def transitions(self, values: Values) -> tuple[Floats, Floats]:
        enter, stay = self.logistics
        return enter(values, self.block.strengths), stay(values, self.block.strengths)

    def scores(self, d_enter_index: Floats, d_stay_index: Floats, d_initial: Floats) -> Scores:
        (enter, stay), cues = self.logistics, self.block.strengths
        return (
            enter.scores(cues, d_enter_index)
            | stay.scores(cues, d_stay_index)
            | {"initial_defensive": d_initial}
        )

    def differentiate(self, values: Values) -> tuple[Floats, Callable[[Floats], Scores]]:
        (enter, stay), initial = self.transitions(values), values["initial_defensive"]
        p = self.packing.scan(stay - enter, enter, initial)

        def pull_back(weights: Floats) -> Scores:
            d_p, before = self.packing.scan_back(stay - enter, weights), self.packing.previous(p, initial)
            return self.scores(
                d_p * (1 - before) * enter * (1 - enter),
                d_p * before * stay * (1 - stay),
                (d_p * (stay - enter))[: self.packing.n_drivers],
            )

        return p, pull_back


class FilteredMarkov(Markov):
    """The hidden Markov model: after each action, Bayes' rule updates the state that is carried forward."""

    sees_actions = True

    def p_defensive_given(self, values: Values, chosen: Floats) -> Floats:
        return self._filter(*self.transitions(values), values["initial_defensive"], chosen)[0]

    def draw(self, values: Values, rng: np.random.Generator) -> Floats:
        """A path of the chain itself, whose persistence is what makes past actions informative."""
        chance, (enter, stay) = rng.random(self.packing.n_rows), self.transitions(values)
        first = slice(self.packing.n_drivers)
        enter[first] = stay[first] = enter[first] + values["initial_defensive"] * (stay - enter)[first]
        entering, staying = (chance < enter).astype(float), (chance < stay).astype(float)
        return self.packing.scan(staying - entering, entering, 0.0)

    def _filter(self, enter: Floats, stay: Floats, initial: float, chosen: Floats) -> tuple[Floats, Floats]:
        """P(defensive) before and after seeing each row's action."""
        predicted, filtered = np.empty((2, self.packing.n_rows))
        belief, persistence = np.full(self.packing.n_drivers, initial), stay - enter
        for rows, n in self.packing.steps():
            p = predicted[rows] = enter[rows] + belief[:n] * persistence[rows]
            defensive = p * chosen[1, rows]
            belief = filtered[rows] = defensive / (defensive + (1 - p) * chosen[0, rows])
        return predicted, filtered

    def _smooth(self, values: Values, chosen: Floats) -> tuple[Floats, Floats, Expectation]:
        """The forward-backward pass."""
        packing, (enter, stay), initial = (
            self.packing,
            self.transitions(values),
            values["initial_defensive"],
        )
        predicted, filtered = self._filter(enter, stay, initial, chosen)
        before = packing.previous(filtered, initial)
        # P(was defensive | the state now, past actions), for each state now.
        if_defensive, if_neutral = before * stay / predicted, before * (1 - stay) / (1 - predicted)
        smoothed, was = filtered.copy(), np.empty(0)
        for rows, _ in packing.steps(reverse=True):
            smoothed[rows][: len(was)] = was
            was = if_neutral[rows] + smoothed[rows] * (if_defensive[rows] - if_neutral[rows])
        stayed, left = smoothed * if_defensive, (1 - smoothed) * if_neutral
        entered, rested = smoothed - stayed, 1 - smoothed - left

        def expectation(trial: Values) -> tuple[float, Scores]:
            (enter, stay), initial = self.transitions(trial), trial["initial_defensive"]
            total = (entered * np.log(enter) + rested * np.log1p(-enter)).sum()
            total += (stayed * np.log(stay) + left * np.log1p(-stay)).sum()
            # A start that is fixed at 0 or 1 has no logarithm to add.
            start = min(max(initial, 1e-15), 1 - 1e-15)
            total += (was * np.log(start) + (1 - was) * np.log1p(-start)).sum()
            return float(total), self.scores(
                entered - (entered + rested) * enter,
                stayed - (stayed + left) * stay,
                was / start - (1 - was) / (1 - start),
            )

        return predicted, np.array([1 - smoothed, smoothed]), expectation

    def infer(self, values: Values, chosen: Floats) -> tuple[Floats, Posterior]:
        predicted, weights, expectation = self._smooth(values, chosen)
        # Fisher's identity: at the E-step's own point, the expectation has the likelihood's gradient.
        return predicted, Posterior(weights, expectation(values)[1])

    def expect(self, values: Values, chosen: Floats) -> tuple[Floats, Expectation]:
        return self._smooth(values, chosen)[1:]

    def pinned(self, values: Values) -> Membership:
        return self  # its probabilities also move with the choice coefficients
