"""From monthly series to alphas, standard errors and z-values."""
