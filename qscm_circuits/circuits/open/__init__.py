"""The open model as circuits. It is this project's own."""
