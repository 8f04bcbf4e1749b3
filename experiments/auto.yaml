title: The engine auto beside those that it chooses from
notes: |
  Each search is Lloyd's algorithm for at most 30 stages. For reliable times, run this experiment without --jobs, on a
  machine that is doing nothing else.
data:
  clustered: {distribution: clus_gauss, colors: 50, std_dev: 0.1}
  uniform: {distribution: uniform}
settings: {run_kmeans: kmeans, data_size: 50000, max_tot_stage: 30}
grid:
  kcenters: [8, 128, 1024]
  dim: [2, 4, 8, 16, 32, 128]
  engine: [filter, yinyang, sketch, auto]
repeats: 3
summary: seconds_per_stage_with_build
figures:
  - {title: Time for a stage, x: dim, y: seconds_per_stage_with_build, panels: [data, kcenters], log: xy}
