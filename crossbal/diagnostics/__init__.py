"""What the weights achieved, and what the user should be warned of."""
