"""The nonlinear replay of a schedule and its verdict. Knows nothing of the optimiser."""
