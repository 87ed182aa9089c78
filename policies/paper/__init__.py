"""The algorithms of "Probing to Minimize"."""
