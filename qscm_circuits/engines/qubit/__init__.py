"""The paper's qubit: angles in; states, decisions and derivatives out."""
