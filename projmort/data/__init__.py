"""Mortality data: the container, its checks and regrouping, and synthetic data. Nothing here opens a file."""
