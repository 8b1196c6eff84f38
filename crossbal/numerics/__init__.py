"""Arrays, matrices, compiled loops and workers. Nothing here knows of statistics or of studies."""
