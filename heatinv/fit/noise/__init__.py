"""What in the readings is not signal: noise levels, spikes, and the smooth error of a model."""
