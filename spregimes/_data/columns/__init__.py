"""A frame's columns, read as numbers, dates, categories or groups."""
