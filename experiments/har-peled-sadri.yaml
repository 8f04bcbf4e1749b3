title: Har-Peled and Sadri, On Lloyd's k-means Method
notes: |
  The paper's Table 1 gives the steps, the reclassified points and the cost of one search. Its Table 2 gives the lowest,
  highest and mean cost of many searches. Here, one grid gives both tables. The paper's five data sets are replaced by
  others of the same size and kind. SinglePnt records a stage for each point that it moves, so the dumps take about
  600 MB.
settings: {threads: 1}
parts:
  synthetic:
    settings: &paper {init: box, empty_clusters: drop}
    repeats: 100
    grid:
      set:
        ClusGauss 25: {include: ../distributions/har_peled_clus_gauss.in, kcenters: 25}
        ClusGauss 50: {include: ../distributions/har_peled_clus_gauss.in, kcenters: 50}
        ClusGauss 100: {include: ../distributions/har_peled_clus_gauss.in, kcenters: 100}
        MultiClus 50: {include: ../distributions/har_peled_multi_clus.in, kcenters: 50}
        MultiClus 100: {include: ../distributions/har_peled_multi_clus.in, kcenters: 100}
        MultiClus 500: {include: ../distributions/har_peled_multi_clus.in, kcenters: 500}
      method: &methods
        k-means: {run_kmeans: kmeans}
        SinglePnt: {run_kmeans: singlepnt}
        lazy 0.05: {run_kmeans: lazy, lazy_eps: 0.05}
        lazy 0.20: {run_kmeans: lazy, lazy_eps: 0.2}
    summary: &measures [distortion, last_distortion, stages, reclassified, reclassified_later]
    figures:
      - {title: "Table 2: cost on synthetic data, by k", x: method, y: distortion, panels: set, least: yes}
      - {title: "Table 1: points reclassified on synthetic data", x: set, y: reclassified}
  images:
    settings: *paper
    repeats: 3
    data:
      camera 2x2: {load_data: camera, image_block: 2}  # This replaces the paper's Lena22.
      camera 4x4: {load_data: camera, image_block: 4}  # This replaces Lena44.
      astronaut: {load_data: astronaut, sample_data_pts: 10000}  # This replaces Kiss.
    grid:
      kcenters: [8, 64, 256]
      method: *methods
    summary: *measures
    figures:
      - {title: "Table 2: cost on images", x: method, y: distortion, panels: [data, kcenters], least: yes}
      - {title: "Table 1: points reclassified on images", x: kcenters, y: reclassified, panels: data, log: x}
  slow line:
    notes: The data are 2n points on a line. From two badly placed centers, Lloyd's algorithm takes n steps.
    settings: {include: ../distributions/slow_line.in, gen_centers: yes, run_kmeans: kmeans}
    grid:
      data_size: [20, 100, 200, 500, 1000, 2000]
    summary: stages
    figures:
      - {title: "Section 2: steps on the slow line of 2n points", x: data_size, y: stages}
