"""The simulations behind the manual. Run each from the project's root, with `python -m`."""
