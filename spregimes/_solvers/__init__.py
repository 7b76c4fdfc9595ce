"""The base solver, and one file for each algorithm."""
