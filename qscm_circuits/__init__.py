"""Q-SCM on PennyLane circuits."""
