"""The case file: TOML with the words of a Problem, and the files that it points to."""
