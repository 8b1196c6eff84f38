"""The yardstick of the default: families of data with known effects, and rival methods."""
