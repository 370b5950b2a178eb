"""What a problem offers whose own solver can take too long to wait for."""

from threading import Event
from typing import Protocol, runtime_checkable

from gpuhydro.core.problem import Exact

TIME_LIMIT = "time_limit_s"
"""The one setting of `exact`."""
PROOF_SECONDS = 5.0
"""How long a search or a study waits for a proof of the optimum, which only serves to report its gap."""


@runtime_checkable
class Timed(Protocol):
    def _exact_within(self, seconds: float | None, stop: Event, only_if_proven: bool = False) -> Exact | None:
        """As `_exact`, with the best so far once `stop` is set or the time is up. None is the problem's own limit."""
