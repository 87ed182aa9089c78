"""What becomes of a masked action, where the plain step's answer does not do."""

from probe_env.compiled.jit import direct, kernel
from probe_env.compiled.numeric import Bytes, Flags, Ints


@direct
@kernel
def redirect(actions: Ints, masks: Bytes, to_next: bool, redirected: Flags) -> None:
    """Turn each masked probe into a stop or, if `to_next`, into the next allowed probe in turn."""
    n = masks.shape[1] - 1
    for lane in range(len(actions)):
        action = actions[lane]
        redirected[lane] = 0 <= action < n and not masks[lane, action]
        if redirected[lane]:
            actions[lane] = n
            for ahead in range(1, n if to_next else 0):
                if masks[lane, (action + ahead) % n]:
                    actions[lane] = (action + ahead) % n
                    break
