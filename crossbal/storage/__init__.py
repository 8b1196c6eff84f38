"""The saved file: one zip archive of JSON and arrays, which runs no code when opened."""
