"""Parts, links and receivers from tables and files."""
