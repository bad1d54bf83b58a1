"""Q-SCM as three people might write it from the paper alone, and the slips that they might make."""

import cmath
import inspect
import math

import numpy as np
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

X, Y, Z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])


def matrices(angles, theta_0, relaxation):
    """The equations to the letter: exponentials, arccos and a plain >=."""
    baseline = expm(-0.5j * theta_0 * Y) @ [1, 0]
    psi, states = baseline, []
    for sample in angles:
        for theta, sigma in zip(sample, (X, X, Z), strict=True):
            candidate = expm(-0.5j * theta * sigma) @ psi
            r = [np.vdot(psi, pauli @ psi).real for pauli in (X, Y, Z)]
            phi = np.arccos(-r[2])
            if sigma is Z or theta == 0 or abs(candidate[1]) ** 2 >= abs(psi[1]) ** 2:
                psi = candidate
            elif phi != 0:
                n = np.cross(r, [0, 0, -1]) / np.hypot(r[0], r[1])
                psi = expm(-0.5j * min(theta, phi) * (n[0] * X + n[1] * Y)) @ psi
        psi = (1 - relaxation) * psi + relaxation * baseline
        psi = psi / np.linalg.norm(psi)
        states.append(psi)
    return np.array(states)


def scalars(angles, theta_0, relaxation):
    """Plain Python, in which the safeguard moves the polar angle and keeps both phases."""
    a_0, b_0 = math.cos(theta_0 / 2), math.sin(theta_0 / 2)
    a, b, states = a_0, b_0, []
    for dist, cttc, dev in angles:
        for theta in dist, cttc:
            c, s = math.cos(theta / 2), math.sin(theta / 2)
            new_a, new_b = c * a - 1j * s * b, c * b - 1j * s * a
            if abs(new_b) < abs(b):
                polar = min(2 * math.atan2(abs(b), abs(a)) + theta, math.pi)
                new_a = cmath.rect(math.cos(polar / 2), cmath.phase(a))
                new_b = cmath.rect(math.sin(polar / 2), cmath.phase(b))
            a, b = new_a, new_b
        a, b = a * cmath.exp(-0.5j * dev), b * cmath.exp(0.5j * dev)
        a, b = (1 - relaxation) * a + relaxation * a_0, (1 - relaxation) * b + relaxation * b_0
        norm = math.hypot(abs(a), abs(b))
        a, b = a / norm, b / norm
        states.append((a, b))
    return states


def quaternions(angles, theta_0, relaxation):
    """No complex number: a state is the unit quaternion that makes it from neutral. It gives P(defensive)."""

    def turn(axis, angle):
        return Rotation.from_quat([*np.multiply(axis, np.sin(angle / 2)), np.cos(angle / 2)])

    state = baseline = turn([0, 1, 0], theta_0)
    for sample in angles:
        for theta in sample[:2]:
            r, candidate = state.apply([0, 0, 1]), turn([1, 0, 0], theta) * state
            if candidate.apply([0, 0, 1])[2] <= r[2]:
                state = candidate
            elif (radius := np.hypot(r[0], r[1])) > 1e-9:
                phi = np.arccos(np.clip(-r[2], -1, 1))
                state = turn([-r[1] / radius, r[0] / radius, 0], min(theta, phi)) * state
        state = turn([0, 0, 1], sample[2]) * state
        state = Rotation.from_quat((1 - relaxation) * state.as_quat() + relaxation * baseline.as_quat())
        yield (1 - state.apply([0, 0, 1])[2]) / 2


def to_slip_in(angles, theta_0, relaxation):
    baseline = np.array([np.cos(theta_0 / 2), np.sin(theta_0 / 2)]) + 0j
    psi, states = baseline, []
    for t, (dist, cttc, dev) in enumerate(angles):  # noqa: B007
        first = psi  # noqa: F841
        for theta in dist, cttc:
            candidate = rotation(theta, X) @ psi
            r_x, r_y, r_z = bloch(psi)
            phi = np.arccos(np.clip(-r_z, -1, 1))
            if theta == 0 or p(candidate) >= p(psi):
                psi = candidate
            elif phi > 1e-7:
                axis = (-r_y * X + r_x * Y) / np.hypot(r_x, r_y)
                psi = rotation(min(theta, phi), axis) @ psi
        psi = rotation(dev, Z) @ psi
        mixed = (1 - relaxation) * psi + relaxation * baseline
        psi = unit(mixed)
        states.append(psi)
    return np.array(states)


def rotation(theta, axis):
    return np.cos(theta / 2) * np.eye(2) - 1j * np.sin(theta / 2) * axis


def bloch(psi):
    return np.array([np.vdot(psi, pauli @ psi).real for pauli in (X, Y, Z)])


def from_bloch(r):
    polar = np.arctan2(np.hypot(r[0], r[1]), r[2])
    return np.array([np.cos(polar / 2), np.exp(1j * np.arctan2(r[1], r[0])) * np.sin(polar / 2)])


def p(psi):
    return abs(psi[1]) ** 2


def unit(psi):
    return psi / np.linalg.norm(psi)


SIGNS, PHASE = "The signs of RY, RX and RZ", "The global phase"
AXES, CARRIED, IN_TURN = "RX from the baseline", "Relaxation, sample after sample", "Control, cue by cue"
MIXTURE, TEST = "(1 - relaxation) * psi + relaxation * baseline", "p(candidate) >= p(psi)"
SAFEGUARD, START = "rotation(min(theta, phi), axis) @ psi", "np.cos(theta_0 / 2), np.sin(theta_0 / 2)"
RX, RZ, KEEP = "rotation(theta, X)", "rotation(dev, Z)", "states.append(psi)"
# The text replaced, its replacement, the rule to be named, and any other for P(defensive) alone.
SLIPS = {
    "start without the half": (START, "np.cos(theta_0), np.sin(theta_0)", "The start"),
    "states swapped": (START, "np.sin(theta_0 / 2), np.cos(theta_0 / 2)", "The start"),
    "always from neutral": ("psi, states = baseline", "psi, states = np.array([1, 0j])", "The start"),
    "start by RX": ("np.sin(theta_0 / 2)", "-1j * np.sin(theta_0 / 2)", "The start", AXES),
    "sign of RY": ("np.sin(theta_0 / 2)", "-np.sin(theta_0 / 2)", "The start", SIGNS),
    "RX without the half": (RX, "rotation(2 * theta, X)", "RX (dist)"),
    "degrees": (RX, "rotation(np.radians(theta), X)", "RX (dist)"),
    "sign of RX": (RX, "rotation(-theta, X)", "RX (dist)", SIGNS),
    "RY for RX": (RX, "rotation(theta, Y)", "RX (dist)", AXES),
    "a sample late": (KEEP, "states.append(first)", "RX (dist)"),
    "a cue forgotten": ("in dist, cttc:", "in (dist,):", "RX (cttc)"),
    "columns mixed up": ("(dist, cttc, dev) in", "(dist, dev, cttc) in", "RX (cttc)"),
    "no carry-forward": ("first = psi", "psi = baseline", "Carry-forward"),
    "only probabilities carried": ("first = psi", "psi = abs(psi) + 0j", "Carry-forward"),
    "RZ forgotten": (RZ, "np.eye(2)", "RZ (dev)"),
    "RZ without the half": (RZ, "rotation(2 * dev, Z)", "RZ (dev)"),
    "sign of RZ": (RZ, "rotation(-dev, Z)", "RZ (dev)", SIGNS),
    "RZ first": ("first = psi", "psi, dev = rotation(dev, Z) @ psi, 0", "Cue order"),
    "tested by the slope": (TEST, "r_y <= 1e-9", "Control: accepted"),
    "a gain demanded": (TEST, f"{TEST} + 1e-3", "Control: accepted"),
    "no control": (TEST, "True", "Control: redirected"),
    "a slack test": (TEST, f"{TEST} - 1e-3", "Control: redirected"),
    "tested against the baseline": (TEST, "p(candidate) >= p(baseline)", "Control: redirected"),
    "no safeguard": (SAFEGUARD, "psi", "Control: redirected"),
    "safeguard backward": ("-r_y * X + r_x * Y", "r_y * X - r_x * Y", "Control: redirected"),
    "safeguard's axis": ("-r_y * X + r_x * Y", "r_y * X + r_x * Y", "Control: redirected"),
    "axis not normalised": (" / np.hypot(r_x, r_y)", "", "Control: redirected"),
    "safeguard after the RX": ("axis) @ psi", "axis) @ candidate", "Control: redirected"),
    "straight to the pole": ("min(theta, phi)", "phi", "Control: redirected"),
    "no clamp": ("min(theta, phi)", "theta", "Control: clamped"),
    "clamped at half": ("min(theta, phi)", "min(theta, 2 * phi)", "Control: clamped"),
    "a wide pole": ("phi > 1e-7", "phi > 0.05", "Control: clamped"),
    "let go at the pole": ("theta == 0 or", "theta == 0 or phi < 1e-7 or", "Control: held"),
    "threats swapped": ("in dist, cttc:", "in cttc, dist:", IN_TURN),
    "threats added up": ("in dist, cttc:", "in (dist + cttc,):", IN_TURN),
    "tested against the sample's start": (TEST, "p(candidate) >= p(first)", IN_TURN),
    "weights swapped": (MIXTURE, "relaxation * psi + (1 - relaxation) * baseline", "Relaxation"),
    "no relaxation": (MIXTURE, "psi", "Relaxation"),
    "toward neutral": ("relaxation * baseline", "relaxation * np.array([1, 0])", "Relaxation"),
    "weights' roots": (MIXTURE, "(1 - relaxation) ** 0.5 * psi + relaxation**0.5 * baseline", "Relaxation"),
    "not normalised": ("psi = unit(mixed)", "psi = mixed", "Relaxation"),
    "read before relaxation": (
        "psi = unit(mixed)\n        " + KEEP,
        KEEP + "; psi = unit(mixed)",
        "Relaxation",
    ),
    "toward the last state": ("relaxation * baseline", "relaxation * first", CARRIED),
    "unrelaxed state carried": ("psi = unit(mixed)\n        " + KEEP, "states.append(unit(mixed))", CARRIED),
    "unnormalised state carried": (
        "psi = unit(mixed)\n        " + KEEP,
        "psi = mixed; states.append(unit(psi))",
        CARRIED,
    ),
    "no relaxation without cues": (MIXTURE, f"{MIXTURE} if dist or cttc or dev else psi", CARRIED),
    "RZ as a phase shift": (RZ, "np.diag([1, np.exp(1j * dev)])", PHASE),
    "RX with a phase": (RX, f"np.exp(0.5j * theta) * {RX}", PHASE),
    "safeguard on the sphere": (SAFEGUARD, f"from_bloch(bloch({SAFEGUARD}))", PHASE),
    "clamped to [0, 1]": (SAFEGUARD, f"{SAFEGUARD} if theta < phi else np.array([0, 1 + 0j])", PHASE),
    "phase dropped between samples": ("first = psi", "psi = psi * np.exp(-1j * np.angle(psi[0]))", PHASE),
    "sign chosen to suit": (
        "mixed = ",
        "psi = psi * (-1) ** (np.vdot(baseline, psi).real < -1e-9); mixed = ",
        PHASE,
    ),
    "faint cues dropped": (
        "in dist, cttc:",
        "in dist, cttc * (cttc > 0.01):",
        "All together, and long drives",
    ),
    "restarts when long": (
        "first = psi",
        "psi = baseline if t == 32 else psi",
        "All together, and long drives",
    ),
}


def slipped(name):
    old, new, *_ = SLIPS[name]
    source, made = inspect.getsource(to_slip_in), dict(globals())
    assert source.count(old) == 1
    exec(source.replace(old, new), made)  # noqa: S102
    return made["to_slip_in"]


def probabilities(function):
    return lambda *driver: abs(np.array(function(*driver))[:, 1]) ** 2
