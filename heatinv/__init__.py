"""Inverse heat conduction."""
