"""Geometry and weights: which units are neighbours, and which rows they are."""
