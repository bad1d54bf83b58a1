"""What every engine offers. Rows and drivers are in the packed order of :class:`Packing`."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeAlias, runtime_checkable

from qscm_circuits.arrays import Complexes, Floats, Ints
from qscm_circuits.engines.packing import Packing, Personal
from qscm_circuits.spec.gates import GateSequence


class Drive(NamedTuple):
    """Everything that moves the qubits."""

    gates: GateSequence
    packing: Packing
    angles: Floats
    """``(cues, rows)``, in radians. Any real number is allowed."""
    theta_0: Floats
    """``(drivers,)``: the baseline state is RY(theta_0)|0>."""
    relaxation: Personal


class Evolution(NamedTuple):
    states: Complexes
    """``(rows, 2)``: alpha and beta after relaxation, with their global phase."""
    decisions: Ints
    """``(cues, rows)``: int8 codes of :class:`Decision`."""


class Sensitivity(NamedTuple):
    """Derivatives of ``sum(cotangent * p_defensive)``. Drivers are independent, so each has its own."""

    angles: Floats
    """``(cues, rows)``"""
    theta_0: Floats
    """``(drivers,)``"""
    relaxation: Floats
    """``(drivers,)``"""


Pullback: TypeAlias = Callable[[Floats], Sensitivity]
"""Takes the cotangent: for each row, the derivative of some total by its P(defensive)."""


@runtime_checkable
class Engine(Protocol):
    @property
    def name(self) -> str: ...

    def evolve(self, drive: Drive) -> Evolution:
        """Run the recursion."""

    def p_defensive(self, drive: Drive) -> Floats:
        """``(rows,)``: the Born probability of |1> after relaxation."""

    def differentiate(self, drive: Drive, decisions: Ints | None = None) -> tuple[Floats, Pullback]:
        """P(defensive) and its pullback, within the smooth piece on which no decision changes.

        Given ``decisions``, the engine obeys them instead of testing: the piece continues past its edges.
        """
