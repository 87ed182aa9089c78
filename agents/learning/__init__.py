"""Learned agents: features, network, checkpoints and training."""
