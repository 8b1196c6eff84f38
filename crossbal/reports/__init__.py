"""What a result says and shows: tables, paragraphs, pages and exports."""
