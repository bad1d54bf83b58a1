"""The mixed logit of Train's electricity data."""

from pathlib import Path

import qscm_circuits as qc

ATTRIBUTES, SUPPLIERS = ["pf", "cl", "loc", "wk", "tod", "seas"], [1, 2, 3, 4]


def mixed_logit(random, draws):
    spec = qc.read_spec(Path(__file__).parents[2] / "docs" / "examples" / "electricity.toml")
    return qc.Classical(
        spec.replace(random={name: spec.random[name] for name in random}, random_draws=draws), kind="logit"
    )
