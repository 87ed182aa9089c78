"""Adapters for other libraries: Stable-Baselines3, RLlib and Minari."""
