"""Several results on one page: repeats of a test, different quenchants, or different methods."""
