title: Har-Peled and Sadri, On Lloyd's k-means Method
notes: |
  Table 1 is one run's steps, reclassified points and cost; Table 2 is the least, greatest and mean cost of many runs.
  Here one grid gives both. All five data sets are stand-ins of the same size and kind. SinglePnt makes a stage of each
  point that it moves, so the dumps come to about 600 MB.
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
      camera 2x2: {load_data: camera, image_block: 2}  # for Lena22
      camera 4x4: {load_data: camera, image_block: 4}  # for Lena44
      astronaut: {load_data: astronaut, sample_data_pts: 10000}  # for Kiss
    grid:
      kcenters: [8, 64, 256]
      method: *methods
    summary: *measures
    figures:
      - {title: "Table 2: cost on images", x: method, y: distortion, panels: [data, kcenters], least: yes}
      - {title: "Table 1: points reclassified on images", x: kcenters, y: reclassified, panels: data, log: x}
  slow line:
    notes: On 2n points of a line, from two bad centers, Lloyd's algorithm takes n steps.
    settings: {include: ../distributions/slow_line.in, gen_centers: yes, run_kmeans: kmeans}
    grid:
      data_size: [20, 100, 200, 500, 1000, 2000]
    summary: stages
    figures:
      - {title: "Section 2: steps on the slow line of 2n points", x: data_size, y: stages}
