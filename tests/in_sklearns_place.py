"""A plug-in for pytest that puts kmtest's classes and functions into scikit-learn before its tests are imported."""

import sklearn.cluster

import kmtest

for name in "KMeans", "MiniBatchKMeans", "k_means", "kmeans_plusplus":
    setattr(sklearn.cluster, name, getattr(kmtest, name))
