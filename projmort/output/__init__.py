"""Plots, the report, exports and storage."""
