"""The user's data, column by column, as people store it."""
