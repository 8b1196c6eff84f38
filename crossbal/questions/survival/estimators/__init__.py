"""From weighted follow-up to risks, restricted means and hazard ratios."""
