"""The plan inputs: features that a short search for a good fixed set supplies."""
