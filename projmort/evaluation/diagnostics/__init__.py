"""The tables behind `projmort.diagnostics`."""
