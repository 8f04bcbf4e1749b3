"""All that knows Dask. It is imported only when a search, a prediction or an experiment asks for a cluster.

`block_sources` says how each block is made, `block_store` holds it on a worker, `placement` runs a step on the blocks
wherever they are, `workers` waits for the answers, and `block_points` makes the whole a kind of `Points`.
"""
