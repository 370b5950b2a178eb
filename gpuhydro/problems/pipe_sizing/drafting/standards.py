"""What `init` asks of a network, in SI, wherever the network as given does as well; and the prices that it makes up."""

from gpuhydro.model.network import Floats, Law
from gpuhydro.model.operation import Tank

LEAST_PRESSURE = 20.0
"""Where water is drawn. Elsewhere it is zero."""
MOST_PRESSURE = 100.0
MOST_VELOCITY = 2.5
LEAST_DIAMETER = 0.1
FIRE_FLOW = 0.03
FIRE_PRESSURE = 14.0
NEW_ROUGHNESS = {Law.HAZEN_WILLIAMS: 130.0, Law.DARCY_WEISBACH: 1e-4, Law.CHEZY_MANNING: 0.011}
"""Of a main that is laid among old ones, with some allowance for its own ageing."""
_TANK_RESERVE = 0.1

AS_IT_STANDS = "as the network stands"
"""The note beside a limit that `init` has eased."""


def reserve_head(tank: Tank) -> float:
    """The head at which a tank still has a tenth of its working range."""
    return tank.lowest + _TANK_RESERVE * (tank.highest - tank.lowest)


def placeholder_prices(diameter_m: Floats, length_m: float) -> Floats:
    """The prices that `init` makes up, for this length of pipe. They rise with size about as real ones do."""
    return ((20 + 900 * diameter_m**1.5) * length_m).round(2)
