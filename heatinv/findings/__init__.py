"""From a fit to a Result: bands, what follows from the answer, and the reasons to doubt it."""
