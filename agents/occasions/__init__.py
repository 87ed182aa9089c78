"""Policies fitted to some occasions, and replayed on the others."""
