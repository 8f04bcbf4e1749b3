settings: {distribution: uniform, data_size: 20, run_kmeans: kmeans, engine: brute}
grid:
  kcenters: [2, 3]
