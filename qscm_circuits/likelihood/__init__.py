"""A model's likelihood on a panel: its design, blocks, choice layer, membership and people."""
