"""Terms, priors and the catalogue of named models. Nothing here fits."""
