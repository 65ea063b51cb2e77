"""The prevailing order of steps."""

from collections.abc import Callable
from itertools import permutations
from typing import Any

import numpy as np

from ..arrays import Floats
from .optimise import Uncertainty
from .parameters import square_limits
from .results import Cycle

# All orders are tried, and there are (Q - 1)! of them.
_MOST_STATES = 9


def prevailing_cycle(
    rates_of: Callable[[Any], Any], occupancy: Floats, rates_ci: Floats, errors: Uncertainty
) -> Cycle | None:
    """The round through all states that carries most steps. `rates_of` takes the fitted theta."""
    if not 3 <= occupancy.size <= _MOST_STATES:
        return None
    orders = np.array([(0, *rest) for rest in permutations(range(1, occupancy.size))])
    flows = occupancy[:, None] * rates_of(errors.theta)
    order = orders[np.log(flows[orders, np.roll(orders, -1, axis=1)] + 1e-300).sum(axis=1).argmax()]
    following = np.roll(order, -1)

    def root_of_backward_share(theta: Any) -> Any:
        flows = occupancy[:, None] * rates_of(theta)
        backward, forward = flows[..., following, order], flows[..., order, following]
        return np.sqrt((backward.sum(axis=-1) + 1e-100) / (forward.sum(axis=-1) + 1e-100))

    least, most = square_limits(errors.interval(root_of_backward_share))
    largest_backward = np.max(occupancy[following] * rates_ci[following, order, 1])
    most = max(most, largest_backward / (flows[order, following].sum() + 1e-100))
    return Cycle(
        order=tuple(order.tolist()),
        forward_to_backward=float(root_of_backward_share(errors.theta) ** -2),
        forward_to_backward_ci=(float(1 / most), float(1 / least) if least else np.inf),
        directed=bool(most < 1 and np.all(rates_ci[order, following, 0] > 0)),
    )
