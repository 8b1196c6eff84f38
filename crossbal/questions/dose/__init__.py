"""A treatment that is a number: its curve, and the effect of shifting it."""
