title: Nodes visited by the filtering algorithm, beside Theorem 1 of Kanungo et al.
notes: |
  The theorem is for a BBD-tree, and for centers that are close to the clusters' means. So the nodes are those of the
  last stage of Lloyd's algorithm from k-means++. The bound leaves its constants open; here they are 1, and ε is 1/2.
settings:
  distribution: clus_gauss
  dim: 3
  data_size: 20000
  colors: 10
  kcenters: 10
  run_kmeans: kmeans
  init: kmeans++
  engine: filter
  split_rule: bbd
  bucket_size: 1
grid:
  std_dev: [0.2, 0.1, 0.05, 0.02, 0.01, 0.005]
repeats: 5
redraw: points
summary: [last_nodes, node_bound, isolation]
figures:
  - {title: Nodes and their bound as the clusters move apart, x: std_dev, y: [last_nodes, node_bound], top: isolation, log: xy}
