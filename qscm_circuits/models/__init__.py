"""What users hold: a class membership (quantum, logit or Markov) joined to the choice logits."""
