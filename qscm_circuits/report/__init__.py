"""What people see: plot functions, the HTML report and the driver explorer.

Each plot function draws on the Matplotlib axes that it is given, or on new ones, and returns them.
"""

from qscm_circuits.report.bloch import plot_bloch, plot_pauli_rotations, plot_safeguard
from qscm_circuits.report.checks import plot_check
from qscm_circuits.report.distributions import plot_defensive_histogram, plot_distributions
from qscm_circuits.report.episodes import plot_circuit, plot_episode
from qscm_circuits.report.estimates import plot_likelihood_slice, plot_response_curve
from qscm_circuits.report.notebook import Explorer, explorer
from qscm_circuits.report.page import write_report
from qscm_circuits.report.people import plot_random_parameter
from qscm_circuits.report.rivals import plot_cumulative_difference, plot_held_out
from qscm_circuits.report.routes import plot_routes

__all__ = [
    "Explorer",
    "explorer",
    "plot_bloch",
    "plot_check",
    "plot_circuit",
    "plot_cumulative_difference",
    "plot_defensive_histogram",
    "plot_distributions",
    "plot_episode",
    "plot_held_out",
    "plot_likelihood_slice",
    "plot_pauli_rotations",
    "plot_random_parameter",
    "plot_response_curve",
    "plot_routes",
    "plot_safeguard",
    "write_report",
]
