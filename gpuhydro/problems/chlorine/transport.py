"""Two ways from doses to residuals, for (boosters x periods, candidates) doses and (boosters, candidates) sites."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpuhydro.core.rows import greater, take
from gpuhydro.files.epanet.quality import run_quality
from gpuhydro.model.network import Floats
from gpuhydro.model.quality import SourceType
from gpuhydro.model.units import DAY
from gpuhydro.problems.chlorine.model import Dosing, Schedule
from gpuhydro.problems.chlorine.network_file import applied
from gpuhydro.problems.chlorine.reactions import in_tank, through_pipe
from gpuhydro.problems.chlorine.tape import Slots, Tape


class Dosed(NamedTuple):
    """Candidates, where there are several, are the last axis."""

    residual: jax.Array
    """(hours, nodes) over the last two days."""
    grams: jax.Array
    """(boosters,) injected on the last day."""


Transport = Callable[[jax.Array, jax.Array], Dosed]


class _State(NamedTuple):
    history: jax.Array
    """The tape's ring, and then the initial concentrations."""
    in_tanks: jax.Array
    grams: jax.Array


def kinetics(dosing: Dosing, tape: Tape, dose: jax.Array, used: jax.Array) -> Dosed:
    """Carry every candidate's chlorine through the whole run."""
    quality = dosing.quality
    rates = quality.reactions
    real = dose.dtype
    tanks = np.flatnonzero(quality.tank)
    tank_rows = np.append(tanks, np.arange(len(quality.nodes), tape.width))  # their outflows, then their contents
    boosters = len(dosing.boosters)
    candidates = dose.shape[1]
    setpoint = np.array([booster.type is SourceType.SETPOINT for booster in dosing.boosters])[:, None]
    # A setpoint at a reservoir tops up the water's own chlorine. Any other booster there replaces it.
    own = (setpoint * (quality.initial * quality.reservoir)[dosing.sites, None]).astype(real)

    def advance(state: _State, row: tuple[jax.Array, Slots]) -> tuple[_State, None]:
        history, held, grams = state
        offset, slot = row
        slot = jax.tree.map(lambda one: one.astype(real)[:, None] if one.dtype.kind == "f" else one, slot)
        arriving = through_pipe(rates, take(history, slot.source), list(map(jnp.asarray, slot.terms)))
        mixed = jnp.zeros((tape.width, candidates), real)
        mixed = mixed.at[slot.target].add(arriving, mode="promise_in_bounds", wrap_negative_indices=False)
        if tanks.size:
            held = in_tank(rates, held, jnp.asarray(slot.tank_bulk))
            held += slot.tank_share * (take(mixed, tanks) - held)
            mixed = mixed.at[tank_rows].set(jnp.vstack([held, held]))

        before = take(mixed, tape.sites)
        background = greater(slot.added, slot.floor - before)
        boost = slot.gain * take(dose, slot.dose)
        boost = jnp.where(setpoint, greater(boost - before[:boosters] - own, 0), boost)
        added = jnp.vstack([jnp.where(used, own + boost, background[:boosters]), background[boosters:]])
        history = jax.lax.dynamic_update_slice_in_dim(
            history, mixed.at[tape.sites].add(added), offset, 0, allow_negative_indices=False
        )
        return _State(history, held, grams + slot.metered * boost), None

    initial = jnp.broadcast_to(quality.initial.astype(real)[:, None], (len(quality.nodes), candidates))
    history = jnp.pad(initial, ((tape.ring * tape.width, 0), (0, 0)))
    offsets = np.arange(len(tape.slots.source), dtype=np.int32) % tape.ring * tape.width
    start = _State(history, initial[tanks], jnp.zeros((boosters, candidates), real))
    end, _ = jax.lax.scan(advance, start, (jnp.asarray(offsets), tape.slots))
    return Dosed(take(end.history, tape.reported), end.grams * used)


def in_epanet(dosing: Dosing, schedule: Schedule) -> tuple[Floats, Floats]:
    """One schedule's residuals and grams, from EPANET's run of the file that the user will get."""
    quality = dosing.quality
    residual, metered = run_quality(applied(dosing, schedule), quality.hours, dosing.sites[schedule.used].tolist())
    grams = np.zeros(len(dosing.boosters))
    grams[schedule.used] = metered
    # A setpoint at a reservoir is written as a concentration, of which the water's own chlorine is not injected.
    seconds_on_last_day = np.diff(np.maximum(quality.times, quality.times[-1] - DAY))
    volume = seconds_on_last_day @ quality.outflow[:, dosing.sites]
    topped = [booster.type is SourceType.SETPOINT and quality.reservoir[booster.node] for booster in dosing.boosters]
    own_grams = schedule.used * topped * volume * quality.initial[dosing.sites]
    return residual, np.maximum(grams - own_grams, 0)


def through_epanet(dosing: Dosing, dose: jax.Array, used: jax.Array) -> Dosed:
    """Call EPANET on the host, once for each distinct candidate."""

    def on_host(doses: np.ndarray, sites: np.ndarray) -> tuple[np.ndarray, ...]:
        candidates = np.vstack([doses, sites]).T.astype(float)
        distinct, which = np.unique(candidates, axis=0, return_inverse=True)
        runs = []
        for candidate in distinct:
            own_doses, own_sites = np.split(candidate, [len(doses)])
            schedule = Schedule(own_doses.reshape(len(sites), -1), own_sites > 0)
            runs.append(in_epanet(dosing, schedule))
        residual, grams = (np.stack(parts, axis=-1).astype(np.float32) for parts in zip(*runs, strict=True))
        return residual[..., which.ravel()], grams[..., which.ravel()]

    # The call-back runs on a thread that does not see 64-bit mode, so it takes and gives float32.
    shapes = ((dosing.quality.hours.size, len(dosing.quality.nodes), dose.shape[1]), used.shape)
    out = tuple(jax.ShapeDtypeStruct(shape, np.float32) for shape in shapes)
    residual, grams = jax.pure_callback(on_host, out, dose.astype(np.float32), used)
    return Dosed(residual.astype(dose.dtype), grams.astype(dose.dtype))
