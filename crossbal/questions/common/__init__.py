"""What the questions about groups of one table's rows have in common."""
