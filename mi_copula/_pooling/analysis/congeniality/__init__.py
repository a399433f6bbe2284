"""Notice an analysis that asks about relations which the imputation knew nothing of."""
