"""What a fit holds, and what can be learnt from it."""
