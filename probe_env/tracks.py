"""The benchmark's tracks as env options. A change to any of them changes the benchmark."""

from typing import Any

from probe_env.errors import InstanceError, one_of
from probe_env.variants import VARIANTS, Variant

SUITE_SEEDS = range(4 << 64, (4 << 64) + (1 << 62))  # those of the benchmark's fixed instances

_DEEP = {"n": 100, "k": 8, "budget": 12}
_TRADEOFF = {"family": "tradeoff", "n": 40, "max_value": 10**12}

# Each track's options for the four problems, in the order of `VARIANTS`.
TRACK_OPTIONS: dict[str, list[dict[str, Any]]] = {
    "small": [{}] * 4,
    "large": [{"n": 100}] * 4,
    "huge": [{"n": 1000}] * 4,
    "deep": [{"n": 100, "budget": 10}, _DEEP, _DEEP, _DEEP],
    "adaptive": [
        _TRADEOFF | {"budget": 5},
        _TRADEOFF | {"k": 2, "budget": 6},
        _TRADEOFF | {"k": 2, "budget": 6, "matroid": "graphic"},
        _TRADEOFF | {"k": 3, "budget": 7, "matroid": "graphic"},
    ],
}


def track_options(track: Any, variant: Variant) -> dict[str, Any]:
    """The family and the sizes that a track has for one problem."""
    if isinstance(track, str) and track == "shift":
        raise InstanceError(
            "the track 'shift' tests an agent on distributions that it has not met, so no env "
            "draws from it; score on it with benchmark"
        )
    return dict(TRACK_OPTIONS[one_of("track", track, TRACK_OPTIONS)][VARIANTS.index(variant)])
