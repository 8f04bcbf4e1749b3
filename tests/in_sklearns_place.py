"""A plug-in for pytest that puts kmtest's classes and functions into scikit-learn before its tests are imported."""

import sklearn.cluster

import kmtest
from kmtest.search.methods.best import best

# Those tests are of the interface, and their hundreds of searches need not go on to the optimum.
best._SMALL_DATA_WORK, best._FAILED_BREATHS = best._SMALL_DATA_WORK / 100, best._FAILED_BREATHS / 4

for name in "KMeans", "MiniBatchKMeans", "k_means", "kmeans_plusplus":
    setattr(sklearn.cluster, name, getattr(kmtest, name))
