"""A time to an event: curves, risks, restricted means and the hazard ratio."""
