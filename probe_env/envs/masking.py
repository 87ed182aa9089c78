"""Turning a masked action into an allowed one, as the option `on_invalid` asks."""

from typing import Any

import numpy as np

from probe_env.compiled.jit import kernel
from probe_env.compiled.numeric import Bytes, Flags, Ints


@kernel
def redirect(actions: Ints, masks: Bytes, to_next: bool, is_masked: Flags) -> None:
    """Turn each masked probe into a stop or, if `to_next`, into the next allowed probe in turn."""
    n = masks.shape[1] - 1
    for lane in range(len(actions)):
        action = actions[lane]
        is_masked[lane] = 0 <= action < n and not masks[lane, action]
        if is_masked[lane]:
            actions[lane] = n
            for ahead in range(1, n if to_next else 0):
                if masks[lane, (action + ahead) % n]:
                    actions[lane] = (action + ahead) % n
                    break


def redirected(actions: Any, masks: Flags, to_next: bool) -> Ints:
    """Return the actions with each masked probe turned into a stop, or the next allowed probe."""
    chosen = np.array(actions, np.int32).reshape(len(masks))
    redirect(chosen, masks.astype(np.int8, order="C"), to_next, np.empty(len(masks), np.bool_))
    return chosen
