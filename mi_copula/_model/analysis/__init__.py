"""The option `analysis`: the user's own models, as parts of the imputation model."""
