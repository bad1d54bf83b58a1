"""Numbers that autograd, JAX or PyTorch may be following. JAX and PyTorch are never imported first here."""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any, TypeAlias

import numpy as np
from autograd.extend import defvjp, primitive
from autograd.tracer import getval, isbox
from numpy.typing import NDArray
from pennylane import math

from qscm_circuits.errors import InputError

Tensor: TypeAlias = Any
"""A number or an array, which automatic differentiation may be tracing."""
Function: TypeAlias = Callable[..., Any]

_FIRST_ONLY = "This gives first derivatives only. For more, use circuits.step on default.qubit."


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
    if interface == "torch":
        try:
            numbers = value.numpy(force=True)
        except RuntimeError:  # Under torch.func a tensor has no memory that NumPy could share.
            numbers = value.tolist()
        return np.array(numbers, complex if is_complex(value) else float)
    return np.asarray(math.detach(value) if interface == "jax" else getval(value))


def _leaves(values: Any) -> list[Tensor]:
    if isinstance(values, list | tuple):
        return [leaf for value in values for leaf in _leaves(value)]
    return [values]


def with_pullback(
    function: Function, pullbacks: tuple[Function, ...], *inputs: Tensor, scalar: bool = False
) -> Tensor:
    """Make differentiable a NumPy ``function`` of one or two inputs. Its result is typed as the first, and
    shaped as it too unless ``scalar``.

    Each input has a pullback, which takes the inputs and a cotangent ``g``, and gives ``J^T g`` unconjugated.
    """
    if (interface := interface_of(*inputs)) == "jax":
        return _in_jax(function, pullbacks, inputs, () if scalar else inputs[0].shape)
    if interface == "torch":
        return _in_torch(function, pullbacks, *inputs)
    return _opaque(*inputs, function=function, pullbacks=pullbacks)


def _autograd_rule(
    place: int, _: Tensor, *inputs: Tensor, function: Function, pullbacks: tuple[Function, ...]
) -> Function:
    def pull_back(cotangent: Tensor) -> Tensor:
        if is_differentiated([*inputs, cotangent]):
            raise InputError(_FIRST_ONLY)
        return pullbacks[place](*map(plain, (*inputs, cotangent)))

    return pull_back


# Autograd keeps every primitive for ever, so there is just the one.
_opaque = primitive(lambda *inputs, function, pullbacks: function(*map(plain, inputs)))
defvjp(_opaque, partial(_autograd_rule, 0), partial(_autograd_rule, 1))


def _in_jax(
    function: Function, pullbacks: tuple[Function, ...], inputs: tuple[Tensor, ...], shape: tuple[int, ...]
) -> Tensor:
    jax = import_module("jax")

    def call(wrapped: Function, like: Tensor, *arrays: Tensor) -> Tensor:
        def on_numbers(*arrays: Tensor) -> Any:
            doubles = (np.asarray(array, np.result_type(array.dtype, float)) for array in arrays)
            return np.asarray(wrapped(*doubles), like.dtype)

        if not any(isinstance(array, jax.core.Tracer) for array in arrays):
            return jax.numpy.asarray(on_numbers(*arrays))
        result = jax.ShapeDtypeStruct(like.shape, like.dtype)
        return jax.pure_callback(on_numbers, result, *arrays, vmap_method="sequential")

    def pull_back(arrays: tuple[Tensor, ...], cotangent: Tensor) -> tuple[Tensor, ...]:
        return tuple(call(rule, x, *arrays, cotangent) for rule, x in zip(pullbacks, arrays, strict=True))

    result = jax.ShapeDtypeStruct(shape, inputs[0].dtype)
    opaque = jax.custom_vjp(lambda *arrays: call(function, result, *arrays))
    opaque.defvjp(lambda *arrays: (opaque(*arrays), arrays), pull_back)
    return opaque(*inputs)


def _in_torch(function: Function, pullbacks: tuple[Function, ...], *inputs: Tensor) -> Tensor:
    torch = import_module("torch")

    class Opaque(torch.autograd.Function):  # type: ignore[misc,name-defined]
        @staticmethod
        def forward(context: Any, *tensors: Tensor) -> Tensor:
            context.save_for_backward(*tensors)
            return torch.tensor(function(*map(plain, tensors)))

        @staticmethod
        def backward(context: Any, cotangent: Tensor) -> tuple[Tensor, ...]:
            if torch.is_grad_enabled():
                raise InputError(_FIRST_ONLY)
            # PyTorch's cotangents are the conjugates of the others'.
            arrays = *map(plain, context.saved_tensors), np.conj(plain(cotangent))
            return tuple(torch.tensor(np.conj(rule(*arrays))) for rule in pullbacks)

    return Opaque.apply(*inputs)
