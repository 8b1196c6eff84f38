"""One answer from several imputed copies of the data."""
