"""Numbers that autograd, JAX or PyTorch may be following. JAX and PyTorch are never imported first here."""

from typing import Any, TypeAlias

import numpy as np
from autograd.tracer import getval, isbox
from numpy.typing import NDArray
from pennylane import math

Tensor: TypeAlias = Any
"""A number or an array, which automatic differentiation may be tracing."""


def interface_of(*values: Tensor) -> str:
    """``"numpy"``, ``"autograd"``, ``"jax"`` or ``"torch"``, looking inside lists too."""
    return str(math.get_interface(0.0, *_leaves(values)))


def as_tensor(value: Tensor, interface: str) -> Tensor:
    """A number, an array or nested lists of them as one tensor, as precise as ``interface`` allows."""
    if isinstance(value, list | tuple) and interface_of(value) != "numpy":
        items = [as_tensor(item, interface) for item in value]
        zero = 0j if any(map(is_complex, items)) else 0.0
        return math.stack([item + zero for item in items])
    if interface_of(value) == "numpy":
        value = np.asarray(value)
        value = value.astype(complex if value.dtype.kind == "c" else float, casting="same_kind")
    if interface == "torch":
        tensor = math.asarray(value, like="torch") if interface_of(value) != "torch" else value
        return tensor.cdouble() if tensor.is_complex() else tensor.double()
    return 1.0 * (math.asarray(value, like="jax") if interface == "jax" else value)


def is_complex(tensor: Tensor) -> bool:
    """By its type, whatever its values."""
    return "complex" in str(tensor.dtype)


def is_compiling(*values: Tensor) -> bool:
    """Whether JAX's ``jit`` or ``vmap`` is recording the code once, to replay it on other numbers."""
    return any(math.is_abstract(leaf) for leaf in _leaves(values))


def is_differentiated(value: Tensor) -> bool:
    """Whether a derivative by any part of ``value`` is being taken."""
    return any(
        isbox(leaf) or (interface_of(leaf) in ("jax", "torch") and math.requires_grad(leaf))
        for leaf in _leaves([value])
    )


def plain(value: Tensor) -> NDArray[Any]:
    """The numbers alone, for a test or a message. They do not exist while :func:`is_compiling`."""
    interface = interface_of(value)
    if interface == "torch":  # Under torch.func a tensor has no memory that NumPy could share.
        return np.array(value.tolist(), complex if is_complex(value) else float)
    return np.asarray(math.detach(value) if interface == "jax" else getval(value))


def _leaves(values: Any) -> list[Tensor]:
    if isinstance(values, list | tuple):
        return [leaf for value in values for leaf in _leaves(value)]
    return [values]
