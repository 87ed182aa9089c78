"""Marks that leave a test, or some of its cases, to `make test-slow`. conftest.py applies them."""

import pytest

slow = pytest.mark.slow
slow_cases = pytest.mark.slow_cases  # takes a pattern for their ids
# For a sweep: `make test` runs only every so many cases. A prime step varies every parameter.
quick_every = pytest.mark.quick_every
# For tests of the ladder, the planners and the plan features, whose kernels take a minute to
# compile again for matroids.
slow_with_matroids = slow_cases("(?i)matroid|basis")
