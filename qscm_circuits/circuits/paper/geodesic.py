"""The safeguard's rotation, as a PennyLane operation."""

from typing import Any

import numpy as np
import pennylane as qml
from pennylane.operation import Operation

from qscm_circuits.circuits.interfaces import Tensor, is_compiling, is_differentiated, plain


class GeodesicRotation(Operation):  # type: ignore[misc]
    r"""A rotation through ``delta`` about the equatorial axis :math:`(\cos\chi, \sin\chi, 0)`.

    .. math::

        G(\delta, \chi) = e^{-i \frac{\delta}{2} (X \cos\chi + Y \sin\chi)} = \begin{bmatrix}
            \cos\frac{\delta}{2} & -i e^{-i\chi} \sin\frac{\delta}{2} \\
            -i e^{i\chi} \sin\frac{\delta}{2} & \cos\frac{\delta}{2}
        \end{bmatrix}

    With :math:`\chi = \operatorname{atan2}(r_x, -r_y)` it moves the Bloch vector :math:`r` down its own
    meridian, the shortest way (or *geodesic*) to the defensive pole. That is the paper's safeguard.
    Both angles can be differentiated, by backpropagation or by parameter shift.

    Parameters
    ----------
    delta : float or tensor_like, shape (batch,)
        How far to turn, in radians.
    chi : float or tensor_like, shape (batch,)
        Where the axis lies on the equator, in radians: 0 gives ``RX(delta)``, and π/2 gives ``RY(delta)``.
    wires : int or str
        The qubit to turn.

    Examples
    --------
    RY(1) leaves the state 1 radian down the meridian whose axis is y. Another π - 1 reaches the pole:

    >>> import numpy as np
    >>> import pennylane as qml
    >>> from qscm_circuits.circuits import GeodesicRotation
    >>> @qml.qnode(qml.device("default.qubit"))
    ... def circuit(delta):
    ...     qml.RY(1.0, wires=0)
    ...     GeodesicRotation(delta, np.pi / 2, wires=0)
    ...     return qml.probs(wires=0)
    >>> circuit(np.pi - 1).round(12)
    array([0., 1.])
    >>> print(qml.draw(circuit)(0.5))
    0: ──RY(1.00)──Geo(0.50,1.57)─┤  Probs
    """

    num_wires = 1
    num_params = 2
    ndim_params = (0, 0)
    grad_method = "A"
    basis = "XY"  # With None, commute_controlled would move it through any other gate that has none.
    # chi enters twice, through RZ(-chi) and RZ(chi), so a two-term shift rule would be wrong for it.
    parameter_frequencies = ((1,), (1, 2))

    def __init__(self, delta: Tensor, chi: Tensor, wires: Any) -> None:
        super().__init__(delta, chi, wires=wires)

    @property
    def resource_params(self) -> dict[str, Any]:
        """Its decomposition costs the same at any angles."""
        return {}

    @staticmethod
    def compute_matrix(delta: Tensor, chi: Tensor) -> Tensor:
        """The matrix above, with a leading batch axis if either angle has one."""
        phase = qml.math.exp(1j * chi)
        cos = qml.math.cos(delta / 2) + 0 * phase  # Complex, and batched like the other entries.
        sin = -1j * qml.math.sin(delta / 2)
        entries = qml.math.stack([cos, sin * qml.math.conj(phase), sin * phase, cos], axis=-1)
        return qml.math.reshape(entries, (*qml.math.shape(cos), 2, 2))

    @staticmethod
    def compute_decomposition(delta: Tensor, chi: Tensor, wires: Any) -> list[Operation]:
        """Turn the axis onto x, rotate, and turn it back. Exact, global phase included."""
        return [qml.RZ(-chi, wires), qml.RX(delta, wires), qml.RZ(chi, wires)]

    def adjoint(self) -> "GeodesicRotation":
        """The inverse: the opposite turn about the same axis."""
        delta, chi = self.data
        return GeodesicRotation(-delta, chi, wires=self.wires)

    def pow(self, z: float) -> list["GeodesicRotation"]:
        """``z`` times the turn, about the same axis."""
        delta, chi = self.data
        return [GeodesicRotation(z * delta, chi, wires=self.wires)]

    def simplify(self) -> Operation:
        """The same gate as one of PennyLane's own, which are all that ``qml.is_commuting`` knows.

        That function is unreliable for any ``Rot`` with several controls, or with a control on 0.
        """
        delta, chi = self.data
        general = qml.Rot(np.pi / 2 - chi, delta, chi - np.pi / 2, wires=self.wires)
        if is_compiling(delta, chi) or is_differentiated([delta, chi]) or self.batch_size:
            return general  # A special case would lose a derivative.
        if delta == 0:
            return qml.Identity(self.wires)
        x, y = float(np.cos(plain(chi))), float(np.sin(plain(chi)))
        if min(abs(x), abs(y)) > 1e-12:
            return general.simplify()
        kind, sign = (qml.RX, x) if abs(x) > abs(y) else (qml.RY, y)
        return kind(sign * delta, wires=self.wires).simplify()

    def label(self, decimals: int | None = None, base_label: str | None = None, cache: Any = None) -> str:
        """What a drawing calls it."""
        return str(super().label(decimals, base_label or "Geo", cache))


class ControlledGeodesic(qml.ops.ControlledOp):  # type: ignore[misc]
    """``qml.ctrl`` of it. With the stock class, ``merge_rotations`` would take it for a CRX before it."""

    def map_wires(self, wire_map: dict[Any, Any]) -> "ControlledGeodesic":
        moved = super().map_wires(wire_map)
        return ControlledGeodesic(moved.base, moved.control_wires, moved.control_values)


# The same decomposition, for PennyLane's graph-based compiler.
qml.add_decomps(
    GeodesicRotation,
    qml.register_resources({qml.RZ: 2, qml.RX: 1}, GeodesicRotation.compute_decomposition),
)
