"""The mixed logit of Train's electricity data."""

import qscm_circuits as qc

ATTRIBUTES, SUPPLIERS = ["pf", "cl", "loc", "wk", "tod", "seas"], [1, 2, 3, 4]


def mixed_logit(random, draws):
    utility = {name: {f"s{j}": f"{name}{j}" for j in SUPPLIERS} for name in ATTRIBUTES}
    spec = qc.Spec(
        cues=(),
        alternatives=[qc.Alternative(f"s{j}", j) for j in SUPPLIERS],
        neutral=utility,
        defensive=utility,
        driver="id",
        time=None,
        action="choice",
        random=dict.fromkeys(random, "normal"),
        random_draws=draws,
    )
    return qc.Classical(spec, kind="logit")
