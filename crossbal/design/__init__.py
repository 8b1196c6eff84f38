"""A formula and a data frame, or matrices, become one frozen `Study`."""
