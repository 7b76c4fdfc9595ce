"""From a formula or a list of columns to the regressors."""
