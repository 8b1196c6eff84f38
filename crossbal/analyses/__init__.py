"""What is worked out from a weighted design: contrasts, sensitivity, and the warnings."""
