"""What each stored format holds. It lies above all that it stores, and `storage` below."""

from crossbal.formats import current, format_1, pickles

__all__ = ["current", "format_1", "pickles"]
