"""The model: a family, terms, a variance and a spatial filter. It knows no search."""
