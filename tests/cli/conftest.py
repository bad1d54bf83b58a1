import pandas as pd
import pytest


@pytest.fixture
def frame(vectors):
    return pd.read_csv(vectors / "panel.csv")
