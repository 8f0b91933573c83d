"""The fit that strategies share: the choice of weights and noise, and the iteration of nonlinear problems."""
