"""Drop-in replacements for scikit-learn's k-means estimators and functions."""
