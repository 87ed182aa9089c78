"""The benchmark suite: fixed instances, their reference values, and scores against them."""
