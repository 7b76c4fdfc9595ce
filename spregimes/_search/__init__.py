"""The searches: they propose regimes, and a model prices them."""
