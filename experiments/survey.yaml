title: Pérez's survey of k-means algorithms, all engines across d and k
notes: |
  Two claims are on trial: that trees lose to distance bounds above 8 dimensions, and that bounds are commonly 30 to 50
  times as fast as brute force. Each search is Lloyd's algorithm on one thread, to convergence. Run it without
  --jobs on a quiet machine.
data:
  uniform: {distribution: uniform}
  clustered: {distribution: clus_gauss, colors: 50, std_dev: 0.1}
settings: {run_kmeans: kmeans, data_size: 20000, threads: 1}
grid:
  kcenters: [16, 128]
  dim: [2, 4, 8, 16, 32]
  engine: [brute, kd-center, filter, blacklist, compare, sort, elkan, hamerly, drake, annular, heap, exponion, shallot, yinyang, auto]
summary: [speedup, pair_saving, pair_saving_later, stages]
figures:
  - {title: "Speed against brute force, the build included", x: dim, y: speedup, panels: [data, kcenters], log: xy}
  - {title: Pairs saved against brute force, x: dim, y: pair_saving, panels: [data, kcenters], log: xy}
