"""Readers of deaths, exposures and life tables."""
