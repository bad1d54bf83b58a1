"""The error of P(defensive) against the shots, on 200 simulated drivers at the published estimates.

python -m tests.benchmarks.shots            the circuit engine and circuits.step, on default.qubit
python -m tests.benchmarks.shots verify     how often verify fails a sound engine
python -m tests.benchmarks.shots chip       one driver on a simulated IBM chip

The last needs pennylane-qiskit, which brings Qiskit's snapshots of chips. It runs on this machine alone.
"""

import sys

import numpy as np
import pennylane as qml

import qscm_circuits as qc

LIMITS = {100: 1.5 * 0.069, 1000: 1.5 * 0.024, 10_000: 1.5 * 0.008}
"""Half as much again as the same circuits' errors when sampled in NumPy after every gate."""
MODEL = qc.QSCM()


def by_step(episodes, shots):
    """All drivers in one batch. Those who have finished see no cues, which take no circuits."""
    angles = np.zeros((max(map(len, episodes)), len(episodes), 3))
    for driver, episode in enumerate(episodes):
        angles[: len(episode), driver] = episode.angles
    state = baseline = [np.cos(episodes[0].theta_0 / 2), np.sin(episodes[0].theta_0 / 2)]
    found = []
    for sample in angles:
        state = qc.circuits.step(state, sample, baseline, episodes[0].relaxation, shots=shots)
        found.append(np.abs(state[:, 1]) ** 2)
    return np.concatenate([own[: len(one)] for own, one in zip(np.transpose(found), episodes, strict=True)])


def errors():
    panel = qc.simulate(drivers=200)
    exact, controls = MODEL.states(panel, qc.PUBLISHED, engine="numpy"), ["control_dist", "control_cttc"]
    present = MODEL.angles(panel)[["dist", "cttc"]].to_numpy() != 0
    print(panel.description)
    for shots, limit in LIMITS.items():
        states = MODEL.states(panel, qc.PUBLISHED, engine=(engine := qc.CircuitEngine(shots=shots)))
        error = np.abs(states["p_defensive"] - exact["p_defensive"])
        stepped = np.abs(by_step(MODEL.episodes(panel), shots) - exact["p_defensive"]).mean()
        same = (states[controls] == exact[controls]).to_numpy()[present].mean()
        missed = "  MISSED" if max(error.mean(), stepped) > limit else ""
        print(
            f"{shots:6,} shots: mean error {error.mean():.4f} (step: {stepped:.4f}), largest "
            f"{error.max():.2f}, same decisions {same:.1%}, {engine.circuits_used:,} circuits{missed}"
        )


def verify(repeats=20):
    for shots in 10, 100, 1000:
        engines = [qc.CircuitEngine(shots=shots, seed=seed) for seed in range(repeats)]
        failed = sum(
            not MODEL.verify(qc.simulate(drivers=50, seed=seed), engine=engine, against="numpy")
            for seed, engine in enumerate(engines)
        )
        print(f"{shots:6,} shots: the NumPy engine failed on {failed} of {repeats} simulated panels")


def chip():
    from qiskit_aer import AerSimulator
    from qiskit_ibm_runtime.fake_provider import FakeManilaV2

    episode = MODEL.episode(qc.simulate(drivers=200))
    print("exact      ", (exact := episode.p_defensive()).round(3))
    for name, backend in (
        ("no noise", AerSimulator()),
        ("FakeManila", AerSimulator.from_backend(FakeManilaV2())),
    ):
        device = qml.device("qiskit.aer", wires=2, backend=backend)
        with qml.Tracker(device) as tracker:
            found = episode.p_defensive(device=device, shots=4000, seed=1)
        print(f"{name:11}", found.round(3), f"mean error {np.abs(found - exact).mean():.3f}", tracker.totals)


if __name__ == "__main__":
    {"errors": errors, "verify": verify, "chip": chip}[(*sys.argv, "errors")[1]]()
