"""Models made of other Models, so that every backend gains what they add."""
