"""Bytes to arrays and back. Nothing here clusters."""
