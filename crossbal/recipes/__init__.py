"""Feature builders: training rows in, the features to balance on the other rows out."""
