"""Search for good fixed sets of probes, from any state."""
