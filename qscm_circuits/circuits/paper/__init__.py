"""The paper's model as circuits."""
