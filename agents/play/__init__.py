"""Bridges between policies, which see histories, and agents, which see observations."""
