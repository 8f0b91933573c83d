"""Penalised linear least squares: Jacobians, penalties, the two solvers and their covariances."""
