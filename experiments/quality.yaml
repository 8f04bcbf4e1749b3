title: best beside scikit-learn and breathing k-means
notes: |
  Within a repeat, all three methods start from the same kmeans++ centers. The times include choosing those centers. For
  reliable times, run this experiment without --jobs.
data:
  digits: {load_data: digits, kcenters: 50}
  breast cancer: {load_data: breast_cancer, kcenters: 25}
  astronaut: {load_data: astronaut, sample_data_pts: 65536, kcenters: 64}
  camera 4x4: {load_data: camera, image_block: 4, kcenters: 64}
  pcb3038: {read_data_pts: $DATA/pcb3038.txt, kcenters: 100, origin: Reinelt's TSPLIB.}
  segmentation: {read_data_pts: $DATA/segmentation2310.txt, kcenters: 100, origin: &uci The UCI Machine Learning Repository.}
  page blocks: {read_data_pts: $DATA/page_blocks.txt, kcenters: 50, origin: *uci}
  a3: {read_data_pts: $DATA/a3.txt, kcenters: 50, origin: Kärkkäinen and Fränti.}
  birch1: {read_data_pts: $DATA/birch1.txt, kcenters: 100, origin: "Zhang, Ramakrishnan and Livny."}
  landsat: {read_data_pts: $DATA/landsat5_tm7.txt, kcenters: 8, origin: The U.S. Geological Survey.}
settings: {init: kmeans++}
grid:
  run_kmeans: [best, sklearn, bkmeans]
repeats: 10
summary: [sse, seconds]
figures:
  - {title: Cost against time, x: seconds, y: best, panels: data}
