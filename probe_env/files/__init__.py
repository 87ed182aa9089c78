"""Instances from and to files, tables and samples."""
