"""All that imports numba. Nothing here is loaded unless a kernel is missing from the caches."""
