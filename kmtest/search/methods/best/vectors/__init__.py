"""The strategies of `best` for large data of many dimensions, dense or sparse. Start with `on_vectors.py`."""
