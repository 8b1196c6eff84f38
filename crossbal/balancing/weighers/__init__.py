"""The ways to weigh a source in folds, each with its linearisation."""
