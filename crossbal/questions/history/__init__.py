"""Strategies for a treatment that is given, or not, in each of several periods."""
