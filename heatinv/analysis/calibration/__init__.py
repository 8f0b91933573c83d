"""Calibration against a reference gauge: how the real body's response differs from the model's."""
