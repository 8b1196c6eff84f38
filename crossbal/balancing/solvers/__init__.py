"""Solve for one fold's balancing weights."""
