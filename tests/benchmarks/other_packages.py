"""The same work in other packages: the quantum likelihoods in JAX, and the classical fit in Biogeme."""

import contextlib
import tempfile

import numpy as np


class JaxPanel:
    """The paper's cues, padded to a rectangle for ``scan``, and its choice logits."""

    def __init__(self, panel):
        import jax

        jax.config.update("jax_enable_x64", True)
        frame = panel.to_frame()
        self.step = frame.groupby("driver").cumcount().to_numpy()
        self.driver = np.repeat(np.arange(panel.n_drivers), panel.lengths)
        self.strengths = np.zeros((self.step.max() + 1, 3, panel.n_drivers))
        cues = [(1 / (1 + frame[["mdist", "cttc"]])).fillna(0), frame["dev"]]
        self.strengths[self.step, :, self.driver] = np.column_stack(cues)
        self.path, self.free = frame[["d1", "d2", "d3"]].to_numpy(), frame[["o1", "o2", "o3"]].to_numpy(float)
        self.intensity = np.column_stack([frame["front"], np.zeros(len(frame)), frame["rear"]])
        self.taken = np.eye(3)[frame["action"] - 1]

    def chosen(self, p, s):
        """P(chosen action | state), for the state whose coefficients begin with ``s``."""
        import jax.numpy as jnp

        v = p[f"{s}_nonoverlap"] * self.free + p.get(f"{s}_dist_path", 0) * self.path
        odds = jnp.exp(v + p[f"{s}_int"] * self.intensity + jnp.array([p[f"{s}_decel"], 0, p[f"{s}_accel"]]))
        return (odds * self.taken).sum(axis=1) / odds.sum(axis=1)


def jitted(log_likelihood):
    """Functions of the parameters: the log-likelihood, and its gradient."""
    import jax

    value, both = jax.jit(log_likelihood), jax.jit(jax.value_and_grad(log_likelihood))
    return lambda p: float(value(dict(p))), lambda p: jax.block_until_ready(both(dict(p)))[1]


def jax_likelihood(panel):
    """Q-SCM's."""
    import jax
    import jax.numpy as jnp

    data = JaxPanel(panel)

    def squared(z):
        return z.real**2 + z.imag**2

    def controlled_rx(a, b, half):
        c, s = jnp.cos(half), jnp.sin(half)
        refused = s * (2 * (a.conj() * b).imag * c - (squared(a) - squared(b)) * s) > 1e-12 * s
        size_a, size_b = (jnp.sqrt(jnp.where(refused, jnp.maximum(squared(z), 1e-24), 1)) for z in (a, b))
        left = size_a * c - size_b * s
        new_a, new_b = jnp.maximum(left, 0), jnp.where(left > 0, size_b * c + size_a * s, 1)
        return jnp.where(refused, a * new_a / size_a, c * a - 1j * s * b), jnp.where(
            refused, b * new_b / size_b, c * b - 1j * s * a
        )

    def log_likelihood(p):
        a_0, b_0, weight = jnp.cos(p["theta_0"] / 2), jnp.sin(p["theta_0"] / 2), p["relaxation"]

        def sample(state, s):
            half = [
                p[f"theta_max_{c}"] * s[i] / (p[f"k_{c}"] + s[i]) / 2
                for i, c in enumerate(("dist", "cttc", "dev"))
            ]
            a, b = controlled_rx(*controlled_rx(*state, half[0]), half[1])
            phase = jnp.exp(1j * half[2])
            a, b = (1 - weight) * a * phase.conj() + weight * a_0, (1 - weight) * b * phase + weight * b_0
            norm = jnp.sqrt(squared(a) + squared(b))
            return (a / norm, b / norm), squared(b / norm)

        start = tuple(jnp.full(panel.n_drivers, amplitude + 0j) for amplitude in (a_0, b_0))
        defensive = jax.lax.scan(sample, start, data.strengths)[1][data.step, data.driver]
        return jnp.log((1 - defensive) * data.chosen(p, "n") + defensive * data.chosen(p, "d")).sum()

    return jitted(log_likelihood)


def jax_open_likelihood(panel, *, filtered):
    """The open model's with two states, on Bloch vectors."""
    import jax
    import jax.numpy as jnp

    data = JaxPanel(panel)

    def turned(u, v, angle):
        return u * jnp.cos(angle) - v * jnp.sin(angle), v * jnp.cos(angle) + u * jnp.sin(angle)

    def log_likelihood(p):
        def sample(state, inputs):
            (x, y, z), ((dist, cttc, dev), if_neutral, if_defensive) = state, inputs
            y, z = turned(y, z, p["drift_x"] + p["slope_dist"] * dist + p["slope_cttc"] * cttc)
            x, y = turned(x, y, p["drift_z"] + p["slope_dev"] * dev)
            enter, stay = (
                jax.nn.sigmoid(
                    p[f"{k}_constant"] + p[f"{k}_dist"] * dist + p[f"{k}_cttc"] * cttc + p[f"{k}_dev"] * dev
                )
                for k in ("enter", "stay")
            )
            defensive, kept = (
                (enter * (1 + z) + stay * (1 - z)) / 2,
                p["coherence"] * jnp.sqrt((1 - enter) * stay),
            )
            likelihood = (1 - defensive) * if_neutral + defensive * if_defensive
            if filtered:
                defensive *= if_defensive / likelihood
                kept *= jnp.sqrt(if_neutral * if_defensive) / likelihood
            return (kept * x, kept * y, 1 - 2 * defensive), jnp.log(likelihood).sum()

        padding, zero = jnp.ones(data.strengths[:, 0].shape), jnp.zeros(panel.n_drivers)
        chosen = [padding.at[data.step, data.driver].set(data.chosen(p, s)) for s in "nd"]
        start = zero, zero, zero + 1 - 2 * p["initial_defensive"]
        return jax.lax.scan(sample, start, (data.strengths, *chosen))[1].sum()

    return jitted(log_likelihood)


def biogeme_fit(panel, start):
    """The log-likelihood at Biogeme's estimates. As a panel, its robust errors cluster by driver."""
    from biogeme import models
    from biogeme.biogeme import BIOGEME
    from biogeme.database import Database
    from biogeme.expressions import Beta, PanelLikelihoodTrajectory, Variable, exp, log

    frame = panel.to_frame().assign(closing=lambda rows: (1 / (1 + rows["cttc"])).fillna(0))
    database = Database("simulated", frame.drop(columns=["mdist", "cttc", "simulated"]).astype(float))
    database.panel("driver")
    beta = {name: Beta(name, value, None, None, 0) for name, value in start.items()}

    def probability(s):
        v = {j: beta[f"{s}_nonoverlap"] * Variable(f"o{j}") for j in (1, 2, 3)}
        if s == "n":
            v = {j: v[j] + beta["n_dist_path"] * Variable(f"d{j}") for j in v}
        v[1] += beta[f"{s}_decel"] + beta[f"{s}_int"] * Variable("front")
        v[3] += beta[f"{s}_accel"] + beta[f"{s}_int"] * Variable("rear")
        return models.logit(v, None, Variable("action"))

    defensive = 1 / (1 + exp(-beta["gamma_1"] * Variable("closing") - beta["gamma_2"]))
    formula = log(
        PanelLikelihoodTrajectory((1 - defensive) * probability("n") + defensive * probability("d"))
    )
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        model = BIOGEME(database, formula, generate_html=False, generate_yaml=False, save_iterations=False)
        model.model_name = "classical"
        results = model.estimate()
        assert np.isfinite(results.robust_variance_covariance_matrix).all()
        return results.final_log_likelihood
