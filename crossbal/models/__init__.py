"""Statistical models: arrays in, predictors or columns out."""
