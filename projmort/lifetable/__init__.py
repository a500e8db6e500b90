"""Rates to survival, expectations and annuities, and old-age closure."""
