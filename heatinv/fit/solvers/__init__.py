"""The minimum of a penalised linear least-squares problem, and its covariance."""
