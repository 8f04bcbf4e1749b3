title: kmltest's four methods and best
notes: |
  Every method starts from the same sampled centers. kmltest's four methods get 200 stages each. The method best stops
  when its effort is spent.
data:
  clusters: {include: ../distributions/clus_gauss.in, colors: 40, std_dev: 0.03}
  mixed sizes: {include: ../distributions/multi_clus.in}
settings:
  kcenters: 40
  engine: auto
grid:
  method:
    lloyd: {run_kmeans: lloyd, max_tot_stage: 200}
    swap: {run_kmeans: swap, max_tot_stage: 200}
    hybrid: {run_kmeans: hybrid, max_tot_stage: 200}
    EZ-hybrid: {run_kmeans: EZ-hybrid, max_tot_stage: 200}
    best: {run_kmeans: best}
repeats: 5
figures:
  - {title: Distortion at the end, x: method, y: distortion, panels: data}
  - {title: The first repeat stage by stage, x: stage, y: best, panels: data, log: y}
