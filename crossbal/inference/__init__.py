"""Estimates with their influence values, and the intervals and tests that follow from them."""
