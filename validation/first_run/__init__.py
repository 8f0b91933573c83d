"""Random nonlinear tests that the model does not fit exactly, each run once with no guesses and no options."""
