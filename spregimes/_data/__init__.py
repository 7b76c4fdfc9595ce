"""From a user's frame and weights to checked arrays. Refusals of input live here."""
