"""Drawing from the posterior by Markov chains, where a linearised band is not enough."""
