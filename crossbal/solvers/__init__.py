"""The balancing weights, and the quadratic programme that they share with the lasso."""
