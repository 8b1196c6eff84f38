"""From a formula, a table and the options to a `Study`."""
