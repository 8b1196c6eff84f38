"""Difference in differences, for units that begin a treatment at different times."""
