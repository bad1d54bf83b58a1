import json
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

VECTORS = Path(__file__).parent / "vectors"
SHARED_DATA = Path(__file__).parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def vectors():
    """The folder of reference amplitudes, decisions, likelihoods and gradients."""
    return VECTORS


@pytest.fixture(scope="session")
def expected():
    return json.loads((VECTORS / "expected.json").read_text())


@pytest.fixture(scope="session")
def shared_data():
    """Outside data, which is kept beside the checkout and never in it."""
    if not SHARED_DATA.is_dir():
        pytest.skip("needs outside data in ../shared/data, which is not part of the repository")
    return SHARED_DATA
