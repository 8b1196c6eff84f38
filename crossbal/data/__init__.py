"""A study: the checked, typed arrays that every later step works on."""
