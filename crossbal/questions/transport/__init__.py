"""The mean outcome of a target that has none."""
