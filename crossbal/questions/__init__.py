"""The causal questions. Each has its entry point, its reweightings and its result."""
