"""How sure the results are: tests, stability, intervals and borders."""
