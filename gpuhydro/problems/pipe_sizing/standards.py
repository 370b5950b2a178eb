"""What `init` asks of a network, in SI, wherever the network as given does as well."""

from gpuhydro.model.operation import Tank

LEAST_PRESSURE = 20.0
"""Where water is drawn. Elsewhere it is zero."""
MOST_PRESSURE = 100.0
MOST_VELOCITY = 2.5
LEAST_DIAMETER = 0.1
_TANK_RESERVE = 0.1

AS_IT_STANDS = "as the network stands"
"""The note beside a limit that `init` has eased."""


def reserve_head(tank: Tank) -> float:
    """The head at which a tank still has a tenth of its working range."""
    return tank.lowest + _TANK_RESERVE * (tank.highest - tank.lowest)
