import pytest

from qscm_circuits.models.verification import conformance

_RUNS = {}


@pytest.fixture
def circuits_run_once(monkeypatch):
    """The same drivers go through the same circuits for every version that is checked."""
    run = conformance.on_circuits

    def remembered(drivers, device, gates):
        if gates not in _RUNS:
            _RUNS[gates] = run(drivers, device, gates)
        return _RUNS[gates]

    monkeypatch.setattr(conformance, "on_circuits", remembered)
