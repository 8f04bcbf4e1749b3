"""The only code that imports numba. It is loaded only if a kernel is missing from the caches."""
