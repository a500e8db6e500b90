"""Life expectancies, annuities and portfolios from any rates. Nothing here knows a model."""
