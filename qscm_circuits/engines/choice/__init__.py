"""The choice logits and their mixture over latent states, in NumPy and compiled."""
