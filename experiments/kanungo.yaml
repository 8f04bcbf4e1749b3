title: "Kanungo et al., The Analysis of a Simple k-Means Clustering Algorithm"
notes: |
  Each search is Lloyd's algorithm from sampled centers, for at most 30 stages, on one of the paper's three engines. As
  in the paper, it uses one thread, and sliding-midpoint trees with one point per leaf. For reliable times, run this
  experiment without --jobs, on a machine that is doing nothing else.
settings:
  run_kmeans: kmeans
  max_tot_stage: 30
  split_rule: sl_midpt
  bucket_size: 1
  threads: 1
repeats: 3
summary: [seconds_per_stage, seconds_per_stage_with_build, pairs_per_stage]
parts:
  figure 3:
    settings: {include: ../distributions/kanungo_clus_gauss.in}
    grid:
      kcenters: [50, 20]
      std_dev: [0.01, 0.02, 0.05, 0.1, 0.2, 0.4, 0.7]
      engine: &engines [brute, kd-center, filter]
    figures:
      - title: "Figure 3: time per stage against the clusters' deviation, n = 10,000"
        x: std_dev
        y: [seconds_per_stage, seconds_per_stage_with_build]
        panels: kcenters
        top: isolation
        log: xy
      - {title: "Figure 3 in pairs", x: std_dev, y: pairs_per_stage, panels: kcenters, top: isolation, log: xy}
  figure 4:
    settings: {include: ../distributions/kanungo_clus_gauss.in, kcenters: 50}
    grid:
      data_size: [1000, 2000, 5000, 10000, 15000, 20000]
      engine: *engines
    figures:
      - title: "Figure 4: time per stage against n, k = 50, σ = 0.1"
        x: data_size
        y: [seconds_per_stage, seconds_per_stage_with_build]
      - {title: "Figure 4 in pairs", x: data_size, y: pairs_per_stage}
  table 1:
    notes: |
      The paper's images are replaced by public-domain and CC0 photographs from scikit-image, and by another Landsat
      scene.
    data:
      astronaut: {load_data: astronaut, sample_data_pts: 10000}
      chelsea: {load_data: chelsea, sample_data_pts: 10000}
      coffee: {load_data: coffee, sample_data_pts: 10000}
      camera 2x2: {load_data: camera, image_block: 2}
      astronaut 2x2: {load_data: astronaut, image_block: 2}
      landsat:
        read_data_pts: $DATA/landsat5_tm7.txt
        origin: A Landsat 5 TM scene of the U.S. Geological Survey, 310 × 287 pixels, one to a line, in 7 bands.
    grid:
      kcenters: [8, 64, 256]
      # classic filters on the cells of the tree, as kmltest does. filter uses tight bounding boxes.
      engine: [brute, kd-center, filter, classic]
    figures:
      - title: "Table 1: time per stage"
        x: kcenters
        y: [seconds_per_stage, seconds_per_stage_with_build]
        panels: data
        log: xy
      - {title: "Table 1: pairs per stage", x: kcenters, y: pairs_per_stage, panels: data, log: xy}
