"""JAX and PyTorch are optional. The `interfaces` extra installs them, and their tests skip without it."""

import pytest


@pytest.fixture
def jax():
    library = pytest.importorskip("jax")
    before = library.config.jax_enable_x64
    library.config.update("jax_enable_x64", True)
    yield library
    library.config.update("jax_enable_x64", before)


@pytest.fixture
def torch():
    return pytest.importorskip("torch")


@pytest.fixture(params=["autograd", pytest.param("jax", marks=pytest.mark.slow), "torch"])
def interface(request):
    if request.param != "autograd":
        request.getfixturevalue(request.param)
    return request.param
