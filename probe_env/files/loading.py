"""The former home of `probe_env.loading`."""

from probe_env.loading import SUFFIXES, as_instance

__all__ = ["SUFFIXES", "as_instance"]
