"""The options of `reset`, which set an episode's hidden values and first probes."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from probe_env.compiled.numeric import Floats
from probe_env.errors import InstanceError, amount, unknown, whole_number


class Start(NamedTuple):
    """The hidden values and the first probes that `reset` was asked to start an episode with."""

    outcomes: Floats | None  # the hidden values, for one lane or for each
    seen: dict[int, float]  # probes that are made already, in order


def as_options(options: Any) -> dict[str, Any]:
    """Check that the options of `reset` are a dict or None, and copy them."""
    if not isinstance(options, Mapping | None):
        raise InstanceError(f"reset's options must be a dict, not {options!r:.80}")
    return dict(options or {})


def asked_start(options: Mapping[str, Any], lanes: int, n: int) -> Start | None:
    """Check and read the `outcomes` and `seen` of `reset`. Return None if it has neither."""
    for option in options.keys() - Start._fields:
        raise unknown("reset option", option, Start._fields)
    if not isinstance(given := options.get("seen", {}), Mapping):
        raise InstanceError(f"seen must map element indices to values, not {given!r:.80}")
    seen = {
        whole_number("seen: an element's index", element, 0, n - 1): amount("seen: a value", value)
        for element, value in given.items()
    }
    if "outcomes" not in options:
        return Start(None, seen) if seen else None
    try:
        outcomes = np.array(options["outcomes"], np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InstanceError("outcomes must be a list of numbers") from None
    if outcomes.shape not in ((n,), (lanes, n)):
        raise InstanceError(f"outcomes needs {n} values, one per element")
    if not (np.isfinite(outcomes) & (outcomes >= 0)).all():
        raise InstanceError("outcomes must be finite numbers of at least 0")
    for element in (one for one in seen if (outcomes[..., one] != seen[one]).any()):
        raise InstanceError(f"seen and outcomes differ on element {element}")
    return Start(outcomes, seen)
