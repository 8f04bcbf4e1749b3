"""Searches for centers: one method to a file. A search never prints, and does not know its engine."""
