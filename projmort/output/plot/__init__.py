"""Plots. Each function draws on `ax=`, or on a new figure, and returns matplotlib objects."""

__all__: list[str] = []
