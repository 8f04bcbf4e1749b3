title: Each method beside the proven lower bound
notes: |
  No k centers cost less than the bound, so `proven_within` is the most that a method can be above the optimum. One cell
  of each problem makes the proof, and the others share it.
data:
  iris: {load_data: iris, kcenters: 10}
  wine: {load_data: wine, standardize: yes, kcenters: 3}
  clusters: {distribution: clus_gauss, colors: 20, std_dev: 0.05, data_size: 1000, kcenters: 20}
settings: {engine: auto, max_tot_stage: 1000}
grid:
  method:
    best: {run_kmeans: best, prove: 5, repeats: 1}
    kmeans: {run_kmeans: kmeans}
    singlepnt: {run_kmeans: singlepnt, max_tot_stage: 0}
    lazy: {run_kmeans: lazy}
    hartigan: {run_kmeans: hartigan}
    mini-batch: {run_kmeans: mini-batch}
    lloyd: {run_kmeans: lloyd}
    swap: {run_kmeans: swap}
    hybrid: {run_kmeans: hybrid}
    EZ-hybrid: {run_kmeans: EZ-hybrid}
    global: {run_kmeans: global, repeats: 1}
    fast-global: {run_kmeans: fast-global, repeats: 1}
repeats: 10
summary: [proven_within]
figures:
  - {title: The most that each method is above the optimum, x: method, y: proven_within, panels: data, log: y}
