"""A PyTorch training step with `angles=`, beside the same step with the recursion in plain PyTorch.

python -m tests.benchmarks.training
"""

import statistics
import time

import numpy as np
import torch

import qscm_circuits as qc

TARGET = 5


class PlainTorch:
    """The whole likelihood on PyTorch's own tape, with each sample batched over those still driving."""

    def __init__(self, panel, names):
        frame, self.names = panel.to_frame(), names
        longest_first = np.argsort(-panel.lengths, kind="stable")
        lengths, first_rows = panel.lengths[longest_first], panel.first_rows[longest_first]
        steps = [first_rows[lengths > t] + t for t in range(lengths[0])]
        self.sizes, self.rows = list(map(len, steps)), torch.tensor(np.concatenate(steps))
        frame, none = frame.iloc[self.rows.numpy()], np.zeros(len(frame))
        attributes = [
            [none + 1, none, none],
            [none, none, none + 1],
            [frame[f"d{j}"] for j in "123"],
            [frame[f"o{j}"] for j in "123"],
            [frame["front"], none, frame["rear"]],
        ]
        attributes, action = np.array(attributes, float), frame["action"].to_numpy() - 1
        self.contrasts = torch.tensor(attributes - attributes[:, action, np.arange(len(frame))][:, None])

    def __call__(self, x, angles):
        p = dict(zip(self.names, x, strict=True))
        a_0, b_0, pull = torch.cos(p["theta_0"] / 2), torch.sin(p["theta_0"] / 2), p["relaxation"]
        a, b, defensive = (a_0 + 0j).expand(self.sizes[0]), (b_0 + 0j).expand(self.sizes[0]), []
        for dist, cttc, dev in angles[self.rows].T.contiguous().split(self.sizes, dim=1):
            a, b = self.threat(*self.threat(a[: len(dist)], b[: len(dist)], dist), cttc)
            phase = torch.complex(torch.cos(dev / 2), torch.sin(dev / 2))
            a, b = (1 - pull) * a * phase.conj() + pull * a_0, (1 - pull) * b * phase + pull * b_0
            scale = (squared(a) + squared(b)).rsqrt()
            a, b = a * scale, b * scale
            defensive.append(squared(b))
        terms = ("decel", "accel", "dist_path", "nonoverlap", "int")
        slopes = torch.stack([torch.stack([p.get(f"{s}_{term}", 0 * pull) for term in terms]) for s in "nd"])
        chosen, share = 1 / torch.tensordot(slopes, self.contrasts, 1).exp().sum(1), torch.cat(defensive)
        return -((1 - share) * chosen[0] + share * chosen[1]).log().mean()

    @staticmethod
    def threat(a, b, theta):
        cos, sin = torch.cos(theta / 2), torch.sin(theta / 2)
        new_a, new_b = cos * a - 1j * sin * b, cos * b - 1j * sin * a
        with torch.no_grad():
            (refused,) = torch.nonzero(squared(new_b) < squared(b), as_tuple=True)
        a, b, cos, sin = a[refused], b[refused], cos[refused], sin[refused]
        size_a, size_b = (squared(a) + 1e-200).sqrt(), squared(b).sqrt()
        left = size_a * cos - size_b * sin
        grown = torch.where(left > 0, size_b * cos + size_a * sin, 1.0)
        return new_a.index_put((refused,), a * (left.relu() / size_a)), new_b.index_put(
            (refused,), b * (grown / size_b)
        )


def squared(z):
    return z.real**2 + z.imag**2


def main():
    torch.manual_seed(0)
    model, panel = qc.QSCM(), qc.simulate()
    cues = torch.tensor(
        1 / (1 + panel.to_frame()[["mdist", "cttc", "dev"]].fillna(np.inf).to_numpy())
    ).float()
    network = torch.nn.Sequential(torch.nn.Linear(3, 8), torch.nn.Tanh(), torch.nn.Linear(8, 3))
    free = torch.tensor(model.unbounded(), requires_grad=True)
    optimiser = torch.optim.Adam([free, *network.parameters()], lr=0)  # so that every step has the same work
    costs = {name: model.cost(panel, engine=name) for name in ("compiled", "default.qubit")}
    costs["plain PyTorch"] = PlainTorch(panel, model.parameter_names)

    def step(cost, nudge=0.0):
        began = time.perf_counter()
        optimiser.zero_grad()
        angles = torch.pi * torch.sigmoid(network(cues)).double() + nudge  # or a gradient could be reused
        (value := cost(model.bounded(free), angles)).backward()
        optimiser.step()
        return time.perf_counter() - began, torch.cat([value.detach()[None], free.grad, network[0].bias.grad])

    results = [step(cost)[1] for cost in costs.values()]
    assert all(torch.allclose(one, results[0], rtol=0, atol=1e-7) for one in results)
    times = {name: [] for name in costs}
    for turn in range(1, 6):  # in turns, since a shared machine's speed drifts
        for name, cost in costs.items():
            times[name].append(min(step(cost, 1e-9 * (turn + again / 9))[0] for again in range(3)))
    plain = statistics.median(times["plain PyTorch"])
    for name, own in times.items():
        ratio = plain / statistics.median(own)
        missed = "  MISSED" * (name == "compiled" and ratio < TARGET)
        print(f"{name:14}{1000 * statistics.median(own):7.1f} ms, {ratio:5.2f} times as fast{missed}")


if __name__ == "__main__":
    main()
