"""A formula's text becomes terms, and its terms become the dictionary's columns."""
