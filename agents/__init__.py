"""What plays in envs: scripted and learned agents, training, comparison and plots.

`__init__.pyi` lists the public names. Each is imported at its first use, so that torch loads only
for a learned agent.
"""

import lazy_loader

import probe_env  # noqa: F401 (it registers the env ids)

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
