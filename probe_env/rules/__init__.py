"""The rules of the game, compiled once for the envs and the solvers alike."""
