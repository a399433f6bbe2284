"""Updates of the parameters of outcomes that are not normal."""
