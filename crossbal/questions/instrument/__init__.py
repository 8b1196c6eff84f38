"""The effect of a treatment among those whom an instrument moves."""
