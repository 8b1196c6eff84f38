"""Difference in differences: the designs, the rivals, and the study that compares them."""
