"""From a user's rows to the points of a search."""
