import shlex

import pandas as pd
import pytest

from qscm_circuits.cli import main


@pytest.fixture
def qscm(tmp_path, monkeypatch, capsys):
    """Runs a command line in an empty folder, checks its exit status, and returns what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        found = main(shlex.split(line))
        printed = capsys.readouterr()
        assert found == status, printed.err
        return printed

    return run


@pytest.fixture
def frame(vectors):
    return pd.read_csv(vectors / "panel.csv")
