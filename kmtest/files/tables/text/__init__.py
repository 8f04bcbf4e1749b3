"""Text tables: their dialect, and three parsers of their lines."""
