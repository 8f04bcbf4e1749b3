"""Points: random streams, distributions, readers and writers."""
