"""The import path that released programs and pickles name."""

from kmtest.estimators.kmeans_estimator import KMeans as KMeans
