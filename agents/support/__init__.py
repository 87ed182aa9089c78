"""Helpers that the commands share: folders, seeds, progress, tables and optional dependencies."""
