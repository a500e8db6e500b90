"""Autoregressions and random walks: their priors, estimates, posteriors and forecasts."""
