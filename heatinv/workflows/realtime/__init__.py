"""Estimation as the readings arrive: what is prepared beforehand, and the stream that uses it."""
