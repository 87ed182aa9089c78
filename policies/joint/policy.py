"""An adaptive policy that plans on past occasions."""

from policies.lookahead import Lookahead


class Joint(Lookahead):
    """For now it plans as if the values were independent."""
