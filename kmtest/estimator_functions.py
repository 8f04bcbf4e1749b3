"""The import path that released programs and pickles name."""

from kmtest.estimators.functions import k_means as k_means
from kmtest.estimators.functions import kmeans_plusplus as kmeans_plusplus
