"""Predictions of SpatialRegimes: trends, their kriged residuals, and intervals."""
