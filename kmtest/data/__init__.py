"""Points and their kinds, their generators, and the way that settings are declared."""
