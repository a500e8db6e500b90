"""Time-series dynamics, simulated paths and their outcomes."""
