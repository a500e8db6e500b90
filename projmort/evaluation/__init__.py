"""Comparison, diagnostics, bootstraps and backtests."""
