"""The open model's membership: a density matrix, turned by the cues, with a Markov chain's jumps.

It is this project's own, and not the paper's. ``docs/open-model.md`` defines it.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import combinations, groupby, product, takewhile
from typing import Any

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.engines.channel import densities
from qscm_circuits.engines.channel.numpy import hindsight, samples
from qscm_circuits.engines.channel.protocol import ChannelDrive, ChannelSensitivity
from qscm_circuits.likelihood.block import Block
from qscm_circuits.likelihood.memberships.abilities import Claim, Explained, Fusing, Shortcut, never_occurs
from qscm_circuits.likelihood.memberships.base import Act, Inferred, Ranges, Scores, around_zero
from qscm_circuits.likelihood.memberships.index import against_the_first, matrix, named
from qscm_circuits.likelihood.memberships.markov import Transitions, zeroed
from qscm_circuits.likelihood.memberships.registry import register
from qscm_circuits.likelihood.points import Points
from qscm_circuits.spec.ablations import Ablation
from qscm_circuits.spec.landscape import Landscape, Scan, Values
from qscm_circuits.spec.parameter import Parameter
from qscm_circuits.spec.turns import Turn, turns_of

MAX_STATES = 4
RARE_JUMP = 2.0
"""The log odds against it."""
NEGLIGIBLE = 0.02
"""A coherence, or an angle in radians, that does nothing that data could show."""


@register
class Open(Transitions, Explained, Fusing):
    name, title = "open", "Open Q-SCM"
    about = "our own: markov's jumps on a density matrix, which the cues also turn"
    nests = "markov"
    quantum = mixed = True
    settings = ("cue.states", "first_state")

    def obstacle(self) -> str | None:
        if len(self.states) > MAX_STATES:
            return (
                f"The open model has at most {MAX_STATES} states, which fill two qubits, and not "
                f"{len(self.states)}. Use fewer, or --model {self.nests}."
            )
        coefficients = {name for utility in self.spec.utilities.values() for name in utility}
        if taken := [one.name for one in self.parameters() if one.name in coefficients]:
            return (
                f"The open model has a parameter called {taken[0]}. Rename that coefficient of the utility."
            )
        return None

    @cached_property
    def turns(self) -> tuple[Turn, ...]:
        return turns_of(self.spec)

    def parameters(self) -> list[Parameter]:
        def rotation(turn: Turn) -> Parameter:
            reach = 2.0 if turn.axis == "z" else 1.0
            return Parameter(turn.parameter, typical=(-reach, reach), default=0.0)

        return [
            *super().parameters(),
            *map(rotation, sorted(self.turns, key=lambda turn: turn.cue is None)),
            Parameter("coherence", 0, 1, (0.5, 1.0), domain="weight", default=1.0),
        ]

    def typical(self, strengths: Floats, covariates: Floats) -> Ranges:
        slopes = {
            turn.parameter: around_zero(strengths[turn.cue]) for turn in self.turns if turn.cue is not None
        }
        return super().typical(strengths, covariates) | slopes

    def term_of(self, turn: Turn) -> int:
        """The row of ``block.terms`` that its parameter multiplies: a cue's strength, or the constant."""
        return len(self.cues) if turn.cue is None else turn.cue

    def angles(self, terms: Floats, values: Values) -> Floats:
        """``(turns, rows)``"""
        return np.array([values[turn.parameter] * terms[self.term_of(turn)] for turn in self.turns])

    def drive(self, block: Block, values: Values, chosen: Floats | None) -> ChannelDrive:
        return self._drive(block, values, chosen)[0]

    def _drive(
        self, block: Block, values: Values, chosen: Floats | None
    ) -> tuple[ChannelDrive, Callable[[ChannelSensitivity], Scores]]:
        """The engine's input, and the chain rule from its derivatives to the parameters."""
        (start, start_back), (transitions, moves_back) = self.start(block, values), self.logits(block, values)
        slopes = block.for_rows(values, [turn.parameter for turn in self.turns])
        angles = zeroed(self.angles(block.terms, slopes), self.unmoved(block))
        coherence = block.each_drivers(values["coherence"])
        drive = ChannelDrive(self.turns, block.packing, angles, start, transitions, coherence)
        if self.filters and chosen is not None:
            drive = drive._replace(chosen=chosen, unseen=block.unseen(values) if block.unseen else None)

        def scores(by: ChannelSensitivity) -> Scores:
            by_angle = zeroed(by.angles, self.unmoved(block))
            by_turn = block.by_driver(by_angle * block.terms[list(map(self.term_of, self.turns))])
            rotations = {turn.parameter: score for turn, score in zip(self.turns, by_turn, strict=True)}
            return moves_back(by.transitions) | start_back(by.start) | rotations | {"coherence": by.coherence}

        return drive, scores

    def shares(self, block: Block, values: Values, chosen: Floats | None) -> Floats:
        return block.backend.channel.differentiate(self.drive(block, values, chosen))[0]

    def differentiate(self, block: Block, values: Values) -> tuple[Floats, Callable[[Floats], Scores]]:
        drive, scores = self._drive(block, values, None)
        shares, pull_back = block.backend.channel.differentiate(drive)
        return shares, lambda d_shares: scores(pull_back(d_shares))

    def columns(
        self, block: Block, values: Values, chosen: Floats | None
    ) -> tuple[Floats, dict[str, Any], dict[str, Any]]:
        rho = block.backend.channel.evolve(self.drive(block, values, chosen))
        if len(self.states) == 2:
            rest = dict(zip(("bloch_x", "bloch_y", "bloch_z"), densities.bloch_vector(rho), strict=True))
        else:
            rest = {
                f"rho_{self.states[k]}_{self.states[m]}_{part}": entry
                for k, m in combinations(range(len(self.states)), 2)
                for part, entry in (("re", rho[:, k, m].real), ("im", rho[:, k, m].imag))
            }
        return np.clip(densities.populations(rho), 0, 1), {}, rest

    def landscape(self) -> Landscape:
        return Landscape(
            len(self.states),
            em=False,
            mirrors=self._mirrors(),
            periods=self._periods(),
            scans=self._scans(),
            relabelled=self.renamed,
        )

    def _mirrors(self) -> list[list[str]]:
        """Complex conjugation negates every angle. A sign on one state negates the x turns that touch it."""
        conjugated = [turn for turn in self.turns if turn.axis == "z" or 0 not in turn.states]
        signed = [
            [turn for turn in self.turns if turn.axis == "x" and state in turn.states]
            for state in range(1, len(self.states))
        ]
        return [
            [
                turn.parameter
                for turn in sorted(group, key=lambda turn: (turn.cue is not None, turn.axis == "x"))
            ]
            for group in (conjugated, *signed)
        ]

    def _periods(self) -> dict[str, float]:
        # A full x turn changes its pair's sign, which only a third state can notice.
        return {
            turn.parameter: math.tau * (2 if turn.axis == "x" and len(self.states) > 2 else 1)
            for turn in self.turns
            if turn.cue is None
        }

    def _scans(self) -> list[Scan]:
        # Phases alias. Without coherence nothing feels them, so a search can also come to rest there.
        phases = {turn.parameter: 1.6 if turn.cue is None else 3.0 for turn in self.turns if turn.axis == "z"}
        # Frequent jumps can mimic large turns, and then hide them. So all turns are tried under rare jumps.
        turns = {turn.parameter: 2.0 if turn.cue is None else 1.5 for turn in self.turns}
        rare_jumps = {name: 0.0 for row in self.names for name in row}
        moves = product(range(len(self.states)), range(1, len(self.states)))
        for row, (old, new) in zip(self.names, moves, strict=True):
            rare_jumps[row[len(self.cues)]] = RARE_JUMP * ((new == old) - (old == 0))
        return [Scan(phases | {"coherence": 1.0}, {}), Scan(turns, rare_jumps | {"coherence": 0.7})]

    def renamed(self, values: Values, order: Sequence[int]) -> Values:
        drifts = {turn.states: turn.parameter for turn in self.turns if turn.cue is None}
        phases = [[drifts[state,]] for state in range(1, len(order))]
        moved = {**super().renamed(values, order), **against_the_first(phases, matrix(phases, values), order)}
        for pair in combinations(range(len(order)), 2):
            moved[drifts[pair]] = values[drifts[tuple(sorted(order[state] for state in pair))]]
        if len(order) == 2 and order[0]:  # a phase on one state is the opposite phase on the other
            moved |= {turn.parameter: -values[turn.parameter] for turn in self.turns if turn.axis == "z"}
        return moved

    def remarks(self, strengths: Floats) -> list[Claim]:
        greatest = np.append(np.abs(strengths).max(axis=1), 1.0)
        turning = [turn.axis == "x" for turn in self.turns]
        return [
            *(never_occurs(cue.name) for cue, s in zip(self.cues, strengths, strict=True) if not s.any()),
            Claim(
                f"Nothing turns the state, so this is the {self.nests} model.",
                lambda values: self.angles(greatest, values)[turning],
                -NEGLIGIBLE,
                NEGLIGIBLE,
            ),
            Claim(
                "No coherence lasts from one sample to the next, so this is a classical Markov chain.",
                lambda values: np.array([values["coherence"]]),
                below=NEGLIGIBLE,
            ),
        ]

    def shortcut(self, block: Block, chosen: Floats | None) -> Shortcut | None:
        return None if self.unmoved(block).stop or block.people is not None else _Fused(self, block, chosen)

    def ablations(self) -> dict[str, Ablation]:
        # The last z turns change only coherences, which would be gone before anything could feel them.
        idle = takewhile(lambda turn: turn.axis == "z", reversed(self.turns))
        held = dict.fromkeys(["coherence", *(turn.parameter for turn in idle)], 0.0)
        spec = self.spec.without_random(*held)
        bounds = {name: ends for name, ends in spec.bounds.items() if name not in held}
        spec = spec.replace(fixed={**spec.fixed, **held}, bounds=bounds)
        already = self.spec.fixed.get("coherence") == 0
        return {} if already else {f"{self.name}-no-coherence": Ablation("no coherence", spec)}


@register
class FilteredOpen(Open):
    name, title = "open-filtered", "Open Q-SCM, filtered"
    about = "our own: open, with each action as a measurement that changes the state"
    nests = "markov-filtered"
    filters = True

    def infer(self, block: Block, values: Values, chosen: Floats) -> Inferred:
        drive, scores = self._drive(block, values, chosen)
        shares, pull_back = block.backend.channel.differentiate(drive)
        likelihoods, d_shares, _ = block.backend.choice.mix_back(chosen, shares)
        by = pull_back(d_shares)
        return Inferred(block.log_totals(likelihoods), np.ascontiguousarray(by.chosen), scores(by))

    def posterior(self, block: Block, values: Values, chosen: Floats) -> Floats:
        return hindsight(self.drive(block, values, chosen), chosen)

    def simulate(self, block: Block, values: Values, rng: np.random.Generator, act: Act) -> None:
        for _ in samples(self.drive(block, values, None), act):
            pass

    def ablations(self) -> dict[str, Ablation]:
        unmeasured = Ablation("no effect of the measurement", self.spec, Open.name)
        return super().ablations() | {f"{self.name}-no-measurement": unmeasured}


class _Fused(Shortcut):
    """From cue strengths to the log-likelihood in compiled calls."""

    def __init__(self, membership: Open, block: Block, chosen: Floats | None) -> None:
        from qscm_circuits.engines.channel.compiled import fused, recursion

        self.kernels, self.membership, self.block, self.chosen = fused, membership, block, chosen
        # Neighbours about the same axis add up to one turn.
        runs = [list(run) for _, run in groupby(membership.turns, lambda turn: (turn.axis, turn.states))]
        self.places = dict(_places(membership, runs))
        self.shape = len(runs), len(block.terms)
        table = recursion.planes(tuple(run[0] for run in runs), len(membership.states))
        self.constants = block.packing.offsets, table, block.terms, membership.filters

    def _arguments(self, values: Values, start: Floats, chosen: Floats) -> tuple[Any, ...]:
        slopes = np.zeros(self.shape)
        for name, place in self.places.items():
            slopes[place] = values[name]
        logits = matrix(self.membership.names, values).reshape(len(start), len(start) - 1, -1)
        return *self.constants, slopes, logits, start, values["coherence"], chosen

    def driver_terms(self, points: Points, coefficients: Floats) -> Floats:
        return np.array([self._terms_at(*point) for point in zip(points, coefficients, strict=True)])

    def _terms_at(self, values: Values, coefficients: Floats) -> Floats:
        block, chosen = self.block, self.chosen
        if chosen is None:
            chosen = block.backend.choice.chosen_only(block.choices, coefficients)
        start = self.membership.start(block, values)[0]
        return self.kernels.driver_terms(*self._arguments(values, start, chosen))

    def scores(self, values: Values, coefficients: Floats) -> tuple[Floats, Scores, Floats]:
        block, choice = self.block, self.block.backend.choice
        chosen, odds = choice.chosen_probabilities(block.choices, coefficients)
        start, start_back = self.membership.start(block, values)
        terms, d_slopes, d_logits, d_start, d_coherence, d_chosen = self.kernels.scores(
            *self._arguments(values, start, chosen)
        )
        scores = {name: d_slopes[place] for name, place in self.places.items()} | {"coherence": d_coherence}
        scores |= named(self.membership.names, d_logits) | start_back(d_start)
        return terms, scores, choice.coefficient_scores(block.choices, chosen, odds, d_chosen)


def _places(membership: Open, runs: list[list[Turn]]) -> Iterator[tuple[str, tuple[int, int]]]:
    for position, run in enumerate(runs):
        for turn in run:
            yield turn.parameter, (position, membership.term_of(turn))
