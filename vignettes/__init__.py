"""Worked examples: run each as a script. The simulations share their helpers."""
