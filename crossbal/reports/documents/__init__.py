"""A laid-out table as LaTeX, Word, HTML, Markdown or CSV."""
