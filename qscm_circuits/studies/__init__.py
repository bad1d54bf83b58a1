"""Many fits: recovery, bootstrap, cross-validation and comparison, and the simulated panels behind them."""
