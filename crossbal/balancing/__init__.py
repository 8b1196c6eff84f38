"""The one operation: reweightings in, a weighted design out."""
