"""The best schedule as a linear, quadratic or mixed-integer programme, where residuals are affine in the doses."""

from typing import Any

import highspy
import numpy as np
from scipy.sparse import csc_array, eye_array, hstack, sparray, tril, vstack

from gpuhydro.chlorine.evaluator import watched_rows
from gpuhydro.chlorine.model import Dosing, Schedule
from gpuhydro.chlorine.transport import Response
from gpuhydro.errors import InputError
from gpuhydro.model.network import Floats

_MARGIN = 2e-7  # mg/L inside each limit, to cover the solver's tolerance


def applies(dosing: Dosing) -> bool:
    return dosing.affine and (dosing.objective == "mass" or not (dosing.spread_weight or dosing.choose))


def optimum(dosing: Dosing, response: Response, least: Floats, most: Floats) -> Schedule:
    """The best schedule with residuals between these (24 x watched,) bounds, or else the least violating."""
    base, matrix = watched_rows(dosing, response)
    # HiGHS would drop these tiny entries itself, with a warning.
    matrix = np.where(np.abs(matrix) > 1e-9, matrix, 0)
    # A row that no input moves is met or not whatever the doses. Left in, it could only fail on the margin.
    moved = matrix.any(1) | (base < least) | (base > most)
    rows, low, high = matrix[moved], (least - base + _MARGIN * (least > 0))[moved], (most - base - _MARGIN)[moved]
    price = response.grams.sum(0) / (response.grams.sum() or 1)

    inputs = _linear(dosing, price, rows, low, high, elastic=False)
    if inputs is None:
        inputs = _linear(dosing, price, rows, low, high, elastic=True)
        assert inputs is not None
    elif dosing.objective == "uniformity":
        inputs = _quadratic(dosing, base, matrix, rows, low, high)
    doses = dosing.most_dose.size
    dose = (inputs[:doses].clip(0, 1) * dosing.most_dose).reshape(-1, dosing.periods)
    used = inputs[doses:] > 0.5
    if dosing.choose:  # a site is not needed if it neither doses nor shuts off a source
        used &= dose.any(1) | response.matrix[..., doses:].any((0, 1))
    return Schedule(dose * used[:, None], used)


def _linear(dosing: Dosing, price: Floats, rows: Floats, low: Floats, high: Floats, elastic: bool) -> Floats | None:
    """Least mass or, with elastic rows, least violation. Under `choose`, sites are binary and bound their doses."""
    doses, sites = dosing.most_dose.size, len(dosing.boosters)
    slack = 2 * len(rows) * elastic
    matrix = hstack([csc_array(rows), *[eye_array(len(rows)), -eye_array(len(rows))] * elastic])
    lower = np.concatenate([np.zeros(doses), np.full(sites, 0.0 if dosing.choose else 1.0), np.zeros(slack)])
    upper = np.concatenate([np.ones(doses + sites), np.full(slack, np.inf)])
    cost = np.concatenate([price * (1e-4 if elastic else 1e3), np.ones(slack)])
    if dosing.choose:
        site = np.repeat(np.eye(sites), dosing.periods, axis=0)
        links = np.block([[np.eye(doses), -site], [np.zeros(doses), np.ones(sites)]])
        linked = vstack([matrix, csc_array(np.pad(links, ((0, 0), (0, slack))))])
        floor, ceiling = np.append(low, np.full(doses + 1, -np.inf)), np.r_[high, np.zeros(doses), dosing.choose]
        whole = np.arange(doses, doses + sites)
        found = _highs(cost, (lower, upper), linked, (floor, ceiling), whole=whole, gap=0.01 if elastic else 1e-7)
        if found is None:
            return None
        # Solving again with the sites fixed removes the traces of dose that the integer tolerance lets in elsewhere.
        used = found[whole].round()
        lower[whole], upper[: doses + sites] = used, np.append(site @ used, used)
    found = _highs(cost, (lower, upper), matrix, (low, high))
    return None if found is None else found[: doses + sites]


def _quadratic(dosing: Dosing, base: Floats, matrix: Floats, rows: Floats, low: Floats, high: Floats) -> Floats:
    """Least uniformity. Each dose is rescaled to a unit of curvature, which the active-set solver needs."""
    doses = dosing.most_dose.size
    root = np.sqrt(dosing.shares.ravel())
    weighted, offset = root[:, None] * matrix[:, :doses], root * (base - dosing.least)
    scale = np.maximum(np.linalg.norm(weighted, axis=0), 1e-3)
    weighted /= scale
    bounds = (np.zeros(doses), scale)
    found = _highs(weighted.T @ offset, bounds, rows[:, :doses] / scale, (low, high), hessian=weighted.T @ weighted)
    if found is None:
        raise InputError("HiGHS could not solve this quadratic programme. Use a search, such as --algorithm de.")
    return np.append(found / scale, np.ones(len(dosing.boosters)))


def _highs(
    cost: Floats,
    bounds: tuple[Floats, Floats],
    matrix: sparray | Floats,
    limits: tuple[Floats, Floats],
    *,
    hessian: Floats | None = None,
    whole: np.ndarray | None = None,
    gap: float = 0.0,
) -> Floats | None:
    """The minimum, or None if there is none. SciPy's own copy of HiGHS can print to standard output, so is not used."""
    model = highspy.HighsModel()
    lp = model.lp_
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_, (lp.col_lower_, lp.col_upper_), (lp.row_lower_, lp.row_upper_) = cost, bounds, limits
    parts: list[tuple[Any, Any]] = [(lp.a_matrix_, matrix)]
    if hessian is not None:
        model.hessian_.dim_ = len(hessian)
        parts.append((model.hessian_, tril(csc_array(hessian))))
    for holder, entries in parts:
        sparse = csc_array(entries)
        holder.start_, holder.index_, holder.value_ = sparse.indptr, sparse.indices, sparse.data
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("mip_rel_gap", gap)
    solver.passModel(model)
    if whole is not None:
        solver.changeColsIntegrality(whole.size, whole, np.full(whole.size, highspy.HighsVarType.kInteger))
    solver.run()
    solved = solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return np.array(solver.getSolution().col_value) if solved else None
