"""Reads and writes images, and turns their pixels into points and back."""
