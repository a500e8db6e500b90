"""Mortality data: the container, its checks, the readers and synthetic data."""
