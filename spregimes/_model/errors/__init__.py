"""The errors: their covariance, their law, and the map that makes them independent."""
