"""Three or more levels of a treatment, all weighted to one population."""
