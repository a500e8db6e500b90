"""One IWLS solver for every model, and the fit that it gives."""
