"""Treatments over time: the designs, the rival, and the study that compares them."""
