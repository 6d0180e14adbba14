"""Error-rate campaigns."""
