"""Generates synthetic data: kmltest's stream of random numbers, and the distributions that draw from it."""
