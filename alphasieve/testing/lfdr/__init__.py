"""Estimators of the local false discovery rate."""
