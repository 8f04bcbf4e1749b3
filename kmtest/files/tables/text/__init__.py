"""Text tables: cells, their arrangement (dialect, header, layout), and the parsers of their values."""
