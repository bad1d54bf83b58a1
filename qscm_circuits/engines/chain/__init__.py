"""Classical memory along an episode: Markov chains and running averages, in NumPy and compiled."""
