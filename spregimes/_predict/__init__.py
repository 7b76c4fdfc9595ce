"""Predictions: the fitted terms at new places, kriged residuals, and intervals."""
