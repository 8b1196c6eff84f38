"""Tables as a paper shows them, and their files."""
