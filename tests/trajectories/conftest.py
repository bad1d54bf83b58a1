import pytest

from qscm_circuits.trajectories.pipeline import prepare
from tests.trajectories import scenes


@pytest.fixture
def scene():
    return scenes.worked_scene()


@pytest.fixture(scope="session")
def reference():
    """The worked scene, prepared from a DataFrame."""
    return prepare(scenes.worked_scene())
