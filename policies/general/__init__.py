"""The paper's general framework, for an objective or a constraint that is a user's function."""
