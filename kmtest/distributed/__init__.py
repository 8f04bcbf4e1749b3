"""All the code that knows Dask. It is imported only when a search, a prediction or an experiment needs a cluster.

`block_sources` says how each block of points is made, and `block_store` holds it on a worker. `placement` runs a step
on the blocks wherever they are, and `workers` waits for the answers. `block_points` makes the whole a kind of `Points`.
"""
