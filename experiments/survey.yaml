title: Pérez's survey of k-means algorithms, all engines across d and k
notes: |
  This experiment tests two claims of the survey. The first is that trees are slower than distance bounds above 8
  dimensions. The second is that bounds are commonly 30 to 50 times as fast as brute force. Each search is Lloyd's
  algorithm to convergence, on one thread. For reliable times, run this experiment without --jobs, on a machine that is
  doing nothing else.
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
