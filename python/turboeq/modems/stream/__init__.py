"""A link's frames sent without end, for a receiver that may join at any time."""
