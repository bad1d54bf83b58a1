"""A quantum model with one of its ideas changed or taken away."""

from itertools import permutations
from typing import NamedTuple

from qscm_circuits.errors import InputError
from qscm_circuits.spec.specification import Spec

MAX_CUES = 4


class Ablation(NamedTuple):
    change: str
    """In words, to follow the model's title."""
    spec: Spec
    model: str | None = None
    """The model to fit, if the change makes it another."""


def ablated(spec: Spec) -> dict[str, Ablation]:
    """Q-SCM's, by a name that is safe for a file."""
    names = spec.gates.names
    if len(names) > MAX_CUES:
        raise InputError(
            f"Ablations refit every cue order, which is too many for {len(names)} cues. "
            f"Use at most {MAX_CUES}."
        )
    variants = {}
    for order in list(permutations(range(len(names))))[1:]:
        cues = [names[position] for position in order]
        variants[f"order-{''.join(map(str, order))}"] = f"order {', '.join(cues)}", spec.reorder(*cues)
    state_changing = [cue.name for cue in spec.cues if cue.axis == "x"]
    if 0 < len(state_changing) < len(names):
        variants["no-phase"] = "no phase cue", spec.reorder(*state_changing)
    if spec.carry_forward:
        variants["no-carry-forward"] = "no carry-forward", spec.replace(carry_forward=False)
    if spec.control == "safeguard":
        variants["no-safeguard"] = "no safeguard", spec.replace(control="monotonic")
    if spec.control != "none":
        variants["no-control"] = "no monotonicity test", spec.replace(control="none")
    return {name: Ablation(*variant) for name, variant in variants.items()}
