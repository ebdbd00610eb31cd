"""Least squares, t to z and compiled code: written once, for `factor_models` and `testing`."""
