import pandas as pd
import pytest

from qscm_circuits.data.read import read_panel
from qscm_circuits.errors import InputError


@pytest.fixture
def frame(vectors):
    return pd.read_csv(vectors / "panel.csv")


@pytest.fixture
def text(vectors):
    return (vectors / "panel.csv").read_text()


@pytest.fixture
def saved(tmp_path):
    """Save text, bytes or a DataFrame, and return the path."""

    def save(content, name="panel.csv"):
        if isinstance(content, pd.DataFrame):
            content = content.to_csv(index=False, lineterminator="\n")
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def assert_clean(frame):
    """Check a panel against the reference table as pandas reads it."""
    return lambda panel: pd.testing.assert_frame_equal(panel.to_frame(), frame, check_exact=True)


@pytest.fixture
def refusal():
    """The one-line message with which reading fails."""

    def message(*args, **options):
        with pytest.raises(InputError) as caught:
            read_panel(*args, **options)
        assert "\n" not in str(caught.value)
        return str(caught.value)

    return message
