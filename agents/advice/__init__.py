"""Decisions on a problem of one's own."""
