"""The linear algebra and iterations behind a fit. Other packages see it only through `fitting.interface`."""
