"""The effect of a treatment that has two levels."""
