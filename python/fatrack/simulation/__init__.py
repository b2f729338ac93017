"""Scenes, and Monte Carlo studies of them."""
