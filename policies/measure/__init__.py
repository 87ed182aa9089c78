"""A policy's expected objective and spend: exact, or estimated without bias, with intervals."""
