"""Teaching autograd, JAX and PyTorch the derivative of a function that only takes NumPy arrays."""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any, TypeAlias

import numpy as np
from autograd.extend import defvjp, primitive

from qscm_circuits.circuits.tensors import Tensor, interface_of, is_differentiated, plain
from qscm_circuits.errors import InputError

Function: TypeAlias = Callable[..., Any]

_FIRST_ONLY = "Parameter shift on amplitudes gives first derivatives only. For more, use default.qubit."


def with_pullback(function: Function, pullbacks: tuple[Function, ...], *inputs: Tensor) -> Tensor:
    """``function`` of two inputs, whose result has the shape and type of the first.

    Each input has a pullback, which takes the inputs and a cotangent ``g``, and gives ``J^T g`` unconjugated.
    """
    adapters = {"jax": _in_jax, "torch": _in_torch}
    return adapters.get(interface_of(*inputs), _in_autograd)(function, pullbacks, *inputs)


def _in_autograd(function: Function, pullbacks: tuple[Function, ...], *inputs: Tensor) -> Tensor:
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


def _in_jax(function: Function, pullbacks: tuple[Function, ...], *inputs: Tensor) -> Tensor:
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

    opaque = jax.custom_vjp(lambda *arrays: call(function, arrays[0], *arrays))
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
