"""A regression with a result's weights."""
