"""Reading and writing users' files. It knows no solver, and parses no option."""
