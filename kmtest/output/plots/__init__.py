"""Figures. Only these modules need matplotlib."""
