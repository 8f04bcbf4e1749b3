"""Assignment under limits on the clusters' sizes. `size_engine.py` explains the method."""
