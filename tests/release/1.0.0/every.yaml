{
 "title": "Every setting",
 "notes": "Its cells keep their names, or a stored folder would run again.",
 "settings": {
  "distribution": "clus_ellipsoids",
  "data_size": "90",
  "dim": "2",
  "colors": "3",
  "std_dev": "0.1",
  "std_dev_lo": "0.2",
  "std_dev_hi": "0.4",
  "corr_coef": "0.3",
  "max_clus_dim": "2",
  "rng": "solaris",
  "seed": "4",
  "columns": "*",
  "weights": "-",
  "separator": "auto",
  "decimal": "auto",
  "header": "auto",
  "encoding": "auto",
  "image_block": "1",
  "kcenters": "3",
  "init": "box",
  "replacement": "on",
  "time_limit": "1000",
  "empty_clusters": "relocate",
  "effort": "0.2",
  "lazy_eps": "0.1",
  "global_buckets": "6",
  "damp_factor": "0.9",
  "max_run_stage": "3",
  "min_accum_rdl": "0.2",
  "max_swaps": "3",
  "swap_min_run_gain": "0.02",
  "min_consec_rdl": "0.05",
  "init_prob_accept": "0.4",
  "temp_run_length": "6",
  "temp_reduc_fact": "0.6",
  "engine": "brute",
  "threads": "2",
  "split_rule": "kd",
  "bucket_size": "2",
  "stats": "stage",
  "precision": "7",
  "title": "first",
  "print_points": "no",
  "show_assignments": "no",
  "validate": "yes",
  "max_tot_stage": 9,
  "lloyd_max_tot_stage": 7,
  "swap_max_tot_stage": 5,
  "swap_max_run_stage": 2
 },
 "data": {
  "drawn": {},
  "file": {
   "read_data_pts": "$DATA/plain.csv",
   "origin": "made here"
  }
 },
 "grid": {
  "run_kmeans": [
   "swap",
   "best"
  ]
 },
 "repeats": 1,
 "redraw": "points",
 "summary": [
  "sse"
 ],
 "figures": [
  {
   "x": "run_kmeans",
   "y": "sse"
  }
 ]
}