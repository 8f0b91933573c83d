"""Linear conduction as a sum of decaying modes, exact in time. Knows nothing of how the modes were found."""
