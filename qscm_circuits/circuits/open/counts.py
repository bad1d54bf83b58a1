"""From the bits that a backend reports for the dynamic circuit to the actions that they spell."""

import re
from collections.abc import Mapping

import numpy as np

from qscm_circuits.arrays import Ints
from qscm_circuits.checks import whole
from qscm_circuits.errors import InputError, require_known

MAX_DRIVERS = 1_000_000


def actions_of(bits: Ints) -> Ints:
    """From ``(..., questions)``: the first that was answered yes, or else the last alternative."""
    return np.asarray(np.where(bits.any(axis=-1), bits.argmax(axis=-1), bits.shape[-1]))


def answers_in(counts: Mapping[str, int], size: int, first_bit: str | None) -> Ints:
    """``(shots, size)``: the register ``answers`` of each shot, from its bit 0 on."""
    if not isinstance(counts, Mapping) or not counts:
        raise InputError("counts must give each string of bits its number of shots, as get_counts() does.")
    if first_bit is not None:
        require_known("first_bit", first_bit, ["left", "right"])
    shots = [whole(n, f"The count of {key!r}", least=0) for key, n in counts.items()]
    whole(sum(shots), "The number of shots", least=1, most=MAX_DRIVERS)
    return np.repeat([_answers(key, size, first_bit) for key in counts], shots, axis=0)


def _answers(key: object, size: int, first_bit: str | None) -> list[int]:
    text = str(key) if isinstance(key, str) else ""
    if first_bit is None and re.fullmatch(f"[01] [01]{{{size}}}", text):
        first_bit = "right"  # Qiskit sets the registers apart, and writes them and their bits backward.
    if not re.fullmatch(f"[01]{{{size}}}( ?[01])?", in_order := text[:: -1 if first_bit == "right" else 1]):
        raise InputError(
            f"{key!r} is not an outcome of this episode's circuit. That is a string of 0s and 1s: {size} for "
            "the register answers, with or without one for unread. Are these another episode's counts?"
        )
    if first_bit is None:
        raise InputError(
            f"{text!r} could be read from either end. Give first_bit='right' for Qiskit's counts, or "
            "first_bit='left' for PennyLane's."
        )
    return [int(bit) for bit in in_order[:size]]
