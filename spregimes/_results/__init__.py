"""From labels to spreg fits, and from those to tables, tests, predictions and maps."""
