"""From tables of deaths, exposures, populations or rates to deaths and exposures on one grid."""
