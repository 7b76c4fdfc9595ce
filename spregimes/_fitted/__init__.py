"""The one fitted result, in the user's units, whichever model is behind it."""
