title: Likas, Vlassis and Verbeek, The global k-means clustering algorithm
notes: What the paper calls the clustering error is the sum of squared distances (sse).
summary: sse
parts:
  fast global on buckets:
    settings: &mixture {include: ../distributions/likas_mixture.in, kcenters: 15, run_kmeans: fast-global, repeats: 10}
    redraw: points
    grid:
      global_buckets: [5, 10, 15, 20, 25, 30, 35, 40, 45, 50]
  fast global on all points:
    settings: *mixture
    redraw: points
  k-means from 15 buckets:
    settings: {<<: *mixture, run_kmeans: kmeans, init: kd-buckets}
    redraw: points
  figures 2-4:
    notes: k-means is restarted from sampled centers as many times as the data set has points.
    data:
      iris: {load_data: iris, repeats: 150}
      Ripley's synthetic set:
        read_data_pts: $DATA/ripley_synth_tr.txt
        repeats: 250
        origin: synth.tr of Ripley, Pattern Recognition and Neural Networks, without its class column.
      image segmentation:
        read_data_pts: $DATA/segmentation210_pca6.txt
        repeats: 210
        origin: >-
          The first six principal components, centred and unscaled, of the 210 training rows of Image Segmentation in
          the UCI Machine Learning Repository.
    grid:
      kcenters: 1..15
      method:
        k-means: {run_kmeans: kmeans}
        fast global: {run_kmeans: fast-global, repeats: 1}
        global: {run_kmeans: global, repeats: 1}
figures:
  - title: "Figure 1: 15 normal clusters, means of 10 data sets"
    where: {part: [fast global on buckets, fast global on all points, k-means from 15 buckets]}
    x: global_buckets
    y: sse
  - title: "Figures 2–4: clustering error against k"
    where: {part: figures 2-4}
    x: kcenters
    y: sse
    panels: data
    least: yes
    log: y
