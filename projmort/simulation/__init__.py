"""From a `Fit` to a `Projection`."""
