"""The parts of the reader: bytes (source), cells, their arrangement (dialect, layout), and the values (rows, quick)."""
