"""The models: each fits given regimes, and knows no search."""
