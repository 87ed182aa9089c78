"""Unbiased estimates of what a policy achieves, which find its rare losses."""
