"""Vehicle trajectories in, a panel out: readers, routes and features."""
