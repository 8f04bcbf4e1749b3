"""The local search inside `best`: swap trials that look only at the clusters which a swap disturbs."""
