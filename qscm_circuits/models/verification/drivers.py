"""Drivers that isolate each rule, from the simplest to long ones.

NumPy is used here only to keep the random ones clear of ties. Their states come from circuits.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from math import pi
from typing import NamedTuple

import numpy as np

from qscm_circuits.arrays import Floats
from qscm_circuits.engines.qubit import amplitudes
from qscm_circuits.engines.qubit.numpy import Sample, one_sample
from qscm_circuits.models.verification import rules
from qscm_circuits.models.verification.rules import Rule
from qscm_circuits.spec.gates import Decision, GateSequence

MARGIN = 1e-3
"""How far a random driver keeps from a tie or a pole, where honest code may round either way."""
LENGTHS = (*[2, 3, 4] * 5, 8, 8, 16, 30, 100)
RELAXATIONS = (0.25, 0.95, 0.7, 0.0, 0.44, 0.1, 0.5)
BY_DECISION = rules.ACCEPTED, rules.REDIRECTED, rules.CLAMPED, rules.HELD
SCRIPTS = {
    Decision.ACCEPTED: [(0.7, "x 2.6"), (1.57078, "x 2"), (0, "x 2, x 0.5"), (0, "x 1.5, x 2.2"),
                        (1.2, "z 0.3, x 2.9")],
    Decision.REDIRECTED: [(2.0, "x 0.5"), (1.57082, "x 1"), (0, "x 2, z 2, x 0.5"), (0.9, "z 1.5, x 0.4"),
                          (1.2, "z 1.5, x 0.3, z 3, x 0.6"), (1.7, "x 0.2, z 2.4, x 0.3")],
    Decision.CLAMPED: [(2.6, "x 1.5"), (2.6, "x 0.6"), (0, "x 2.8, x 0.9"), (1.2, "z 1.5, x 2.2"),
                       (3.12, "x 1")],
    Decision.HELD: [(pi, "x 0.8"), (pi, "x 2.4")],
}  # fmt: skip
"""Drivers that meet each decision under the paper's control, as :func:`_written` reads them."""


class Driver(NamedTuple):
    rule: Rule
    angles: Floats
    """``(samples, cues)``"""
    theta_0: float
    relaxation: float


@cache
def built_in(gates: GateSequence) -> tuple[Driver, ...]:
    """In the order of the rules, and the shortest first within each."""
    drivers = [*_of_gates(gates), *_of_control(gates), *_of_relaxation(gates), *_long(gates), *_open(gates)]
    names = list(dict.fromkeys(driver.rule.name for driver in drivers))
    return tuple(sorted(drivers, key=lambda driver: (names.index(driver.rule.name), len(driver.angles))))


def _cues(gates: GateSequence, axis: str) -> list[int]:
    return [cue for cue, own in enumerate(gates.axes) if own == axis]


def _written(
    gates: GateSequence,
    rule: Rule,
    scripts: Sequence[tuple[float, str]],
    relaxation: float = 0.0,
    **cues: int,
) -> Iterator[Driver]:
    """From ``(theta_0, "x 0.6, z 0.9, -")``: three samples, with an RX, an RZ and no cue.

    ``x`` and ``z`` are the first cues on those axes, unless given. A script that needs one more is skipped.
    """
    cues = {axis: own[0] for axis in "xz" if (own := _cues(gates, axis))} | cues
    for theta_0, script in scripts:
        if all(axis in cues for axis in "xz" if axis in script):
            angles = np.zeros((script.count(",") + 1, len(gates.axes)))
            for row, sample in zip(angles, script.split(", "), strict=True):
                if sample != "-":
                    row[cues[sample[0]]] = float(sample[2:])
            yield Driver(rule, angles, theta_0, relaxation)


def _named(rule: Rule, gates: GateSequence, cue: int) -> Rule:
    return rule._replace(name=f"{rule.name} ({gates.names[cue]})")


def _of_gates(gates: GateSequence) -> Iterator[Driver]:
    yield from _written(gates, rules.START, [(0.7, "-"), (0.0, "-"), (2.2, "-"), (pi, "-")])
    for x in _cues(gates, "x"):
        yield from _written(gates, _named(rules.RX, gates, x), [(0, "x 0.6"), (0, "x 2"), (0, "x 3")], x=x)
    yield from _written(gates, rules.AXES, [(0.7, "x 1.1"), (1.3, "x 2.4")])
    carried = [(0, "x 0.9, -"), (0, "x 0.9, x 0.7"), (0.7, "x 0.5, x 0.4, x 0.3")]
    yield from _written(gates, rules.CARRY_FORWARD, carried)
    for z in _cues(gates, "z"):
        phased = [(1.1, "z 0.8"), (0, "x 0.6, z 0.9, x 0.8"), (0, "x 0.6, z 1.4, x 2")]
        yield from _written(gates, _named(rules.RZ, gates, z), phased, z=z)
    yield from _written(gates, rules.SIGNS, [(0.7, "x 0.9, z 0.5, x 1"), (0.4, "x 1.2, z 1, x 0.5")])
    if len(set(gates.axes)) > 1:
        yield from _drawn(
            replace(gates, control="safeguard"), rules.ORDER, [1] * 4, [0.0], {Decision.ACCEPTED}
        )


def by_decision(gates: GateSequence) -> dict[Decision, list[Driver]]:
    """For each decision that these gates allow, drivers that meet it at each RX cue."""
    refusal = {"none": Decision.ACCEPTED, "monotonic": Decision.HELD}.get(gates.control)
    drivers: dict[Decision, list[Driver]] = {}
    for decision, scripts in SCRIPTS.items():
        decision = decision if refusal is None or decision == Decision.ACCEPTED else refusal
        rule = rules.WITHOUT_SAFEGUARD[gates.control] if decision == refusal else BY_DECISION[decision]
        for x in _cues(gates, "x"):
            drivers.setdefault(decision, []).extend(_written(gates, rule, scripts, x=x))
    return drivers


def _of_control(gates: GateSequence) -> Iterator[Driver]:
    for drivers in by_decision(gates).values():
        yield from drivers
    if len(_cues(gates, "x")) > 1 and gates.control != "none":
        refusal = Decision.REDIRECTED if gates.control == "safeguard" else Decision.HELD
        yield from _drawn(gates, rules.IN_TURN, [1, 2] * 6, [0.0], {Decision.ACCEPTED, refusal})


def _of_relaxation(gates: GateSequence) -> Iterator[Driver]:
    # RX(pi) takes neutral to a state at right angles to it, so that no phase can matter yet.
    for relaxation in 0.2, 0.8:
        yield from _written(gates, rules.RELAXATION, [(0.7, "-"), (2.0, "-")], relaxation)
        for x in _cues(gates, "x"):
            yield from _written(gates, rules.RELAXATION, [(0, f"x {pi}")], relaxation, x=x)
    yield from _written(gates, rules.RELAXATION_CARRIED, [(0, f"x {pi}, -, -"), (0.7, "-, -, -")], 0.3)
    scripts = [(0.7, "x 1.1"), (0.7, "z 1.5"), (2.0, "x 0.5"), (2.6, "x 1.5"), (0, "x 2.8, x 2.5")]
    scripts += [(0.7, "z 2, z 2, -"), (1.2, "x 1, z 3, z 3"), (2.0, "z 2, x 0.4"), (2.6, "z 2, x 1.5")]
    yield from _written(gates, rules.GLOBAL_PHASE, scripts, 0.2)


def _long(gates: GateSequence) -> Iterator[Driver]:
    for x in _cues(gates, "x"):
        yield from _written(gates, rules.LONG, [(0, "x 1, x 0.002"), (0.7, "x 0.9, z 0.004, x 1")], x=x)
    yield from _drawn(gates, rules.LONG, LENGTHS, RELAXATIONS)


def _open(gates: GateSequence) -> Iterator[Driver]:
    if gates.control != "none":
        yield from _written(gates, rules.TIE, [(pi / 2, f"x {angle}") for angle in (0.5, 1, 2)])
    if gates.control == "safeguard":
        clamps = [(0, "x 2.8, x 0.9, x 1"), (2.6, "x 1.5, x 0.5"), (2.2, "z 1, x 2, z 0.5, x 0.7")]
        yield from _written(gates, rules.POLE, clamps)
    yield from _written(gates, rules.VANISHING, [(1.0, f"z {2 * pi}")], 0.5)


def _drawn(
    gates: GateSequence,
    rule: Rule,
    lengths: Sequence[int],
    relaxations: Sequence[float],
    meeting: set[Decision] | None = None,
) -> Iterator[Driver]:
    """Random drivers. With ``meeting``, every cue is present, and they meet just those decisions."""
    rng, size = np.random.default_rng(len(lengths)), len(gates.axes)
    for number, length in enumerate(lengths):
        relaxation = relaxations[number % len(relaxations)]
        for attempt in range(200):
            theta_0, angles = round(rng.uniform(0.1, 2.4), 2), np.zeros((length, size))
            driver, state = Driver(rule, angles, theta_0, relaxation), None
            for row in angles:
                present = np.ones(size) if meeting else rng.random(size) < 0.7
                # Smaller turns are refused less, and a row with fewer of them always does in the end.
                row[:] = present * rng.uniform(0.1, 0.1 + 3 / (1 + attempt / 20), size).round(2)
                while not _is_clear(sample := _after(state, row, driver, gates), row, gates):
                    row[np.flatnonzero(row)[-1]] = 0
                state = sample.state
            if not meeting or (angles.all() and set(_decisions(driver, gates)) == meeting):
                yield driver
                break


def _after(state: amplitudes.State | None, angles: Floats, driver: Driver, gates: GateSequence) -> Sample:
    baseline, angles = amplitudes.half_angle(np.array([driver.theta_0], float)), angles[:, None]
    state = state or (baseline[0].astype(complex), baseline[1].astype(complex))
    return one_sample(state, angles, amplitudes.half_angle(angles), baseline, driver.relaxation, gates)


def _is_clear(sample: Sample, angles: Floats, gates: GateSequence) -> bool:
    for cue in _cues(gates, "x") if gates.control != "none" else ():
        before, _, cos, sin, _ = sample.gates[cue]
        was, would_be = (amplitudes.squared(state[1]) for state in (before, amplitudes.rx(before, cos, sin)))
        if angles[cue] and (abs(would_be - was) < MARGIN or was > 1 - MARGIN):
            return False
    return bool(0 < sample.scale[0] < 5) or not angles.any()


def _decisions(driver: Driver, gates: GateSequence) -> list[Decision]:
    """What control does with each of its RX gates that turns at all."""
    state, found = None, list[Decision]()
    for row in driver.angles:
        state = (sample := _after(state, row, driver, gates)).state
        found += [Decision(sample.gates[cue].decisions[0]) for cue in _cues(gates, "x") if row[cue]]
    return found
