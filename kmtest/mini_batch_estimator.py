"""The import path that released programs and pickles name."""

from kmtest.estimators.mini_batch_kmeans import MiniBatchKMeans as MiniBatchKMeans
