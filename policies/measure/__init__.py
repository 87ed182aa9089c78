"""What a policy achieves: exactly, or as an unbiased estimate that finds its rare losses."""
