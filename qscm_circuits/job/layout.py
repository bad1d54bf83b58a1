"""The names of a run's files."""

FITTED = ("qscm", "classical", "lagged-logit")
"""The models that a run fits. Each is saved as NAME.json."""
PANEL = "panel.csv"
PROVENANCE = "panel.csv.provenance.json"
STATES = "states.csv"
REPORT = "report.html"
RECORD = ".qscm-run.json"
"""Lists the run's fits, and the hash of each file that it wrote."""


def fit_file(model: str) -> str:
    return f"{model}.json"
