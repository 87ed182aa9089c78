"""Weitzman's index: the optimal policy when probes have a fee and no limit, and its value."""
