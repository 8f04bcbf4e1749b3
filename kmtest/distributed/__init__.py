"""All that knows Dask. The rest of kmtest reaches it by the addresses in its registries.

`block_sources` says how each block is made, `block_store` holds it on a worker, `placement` runs a step on the blocks
wherever they are, `workers` waits for the answers, and `block_points` makes the whole a kind of `Points`.
"""
