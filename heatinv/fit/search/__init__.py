"""The search for the hyperparameters: weights, noise levels, and the order and local variances of a prior."""
