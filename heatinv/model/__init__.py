"""The protocols between backends and strategies, the unknowns' coefficients, and models made of models."""
