"""The regularised fit that strategies share: priors, noise, linear solvers, the search and the outer iteration."""
