"""One variant's runs on one problem. A few numbers for each are in memory, and the rest is read when asked for."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpuhydro.core.objectives import Front, Second
from gpuhydro.errors import InputError
from gpuhydro.run.fronts import widened
from gpuhydro.studies.manifest import JobRecord
from gpuhydro.studies.store import Part


@dataclass(frozen=True, eq=False)
class Runs:
    """One algorithm, with one choice of settings, on one problem. Arrays have a row for each seed."""

    problem: str
    """Its name."""
    algorithm: str
    """The entry's label, or else the algorithm's name."""
    settings: dict[str, Any]
    """Those that the entry gives, with one value of each that it sweeps."""
    seeds: np.ndarray = field(repr=False)
    """(seeds,) the seed of each row."""
    costs: np.ndarray = field(repr=False)
    """(seeds,) in the problem's cost unit. Infinite where nothing feasible was found."""
    violations: np.ndarray = field(repr=False)
    """(seeds,) of each run's best design: 0 if it is feasible."""
    evaluations: np.ndarray = field(repr=False)
    """(seeds,) that each run spent."""
    evaluations_to_target: np.ndarray = field(repr=False)
    """(seeds,) infinite where the target was not reached."""
    seconds: np.ndarray = field(repr=False)
    """(seeds,) of searching. NaN for an exact answer, and for a run that was stored without its time."""
    job: JobRecord = field(repr=False)
    """What was asked for, as in study.json."""
    _parts: list[Part] = field(repr=False)
    _second: Second | None = field(default=None, repr=False)
    measures: dict[str, np.ndarray] = field(default_factory=dict, repr=False)
    """Of each run's front, by the names of their columns in runs.csv. Empty if cost is the only objective."""

    @property
    def searched(self) -> bool:
        """False for an exact answer."""
        return bool(self.evaluations.any())

    @property
    def seconds_to_target(self) -> np.ndarray:
        """(seeds,) infinite where the target was not reached, and NaN where the run was not timed."""
        return _in_seconds(self.evaluations_to_target, self.evaluations, self.seconds)

    @property
    def designs(self) -> np.ndarray:
        """(seeds, variables) each run's best design, or its least violating one. They are read from the folder."""
        return np.concatenate([part.read("designs")[0] for part in self._parts])

    @property
    def provenance(self) -> list[dict[str, Any]]:
        """For each stored chunk, the `device` and the package `versions` that made it."""
        return [part.about for part in self._parts]

    @property
    def hardware(self) -> list[str | None]:
        """For each run, the processor or GPU that timed it."""
        return [part.about.get("hardware") for part in self._parts for _ in part.seeds]

    def fronts(self) -> Iterator[Front]:
        """Each run's front with its designs, read one chunk at a time."""
        second = self._traded()
        for part in self._parts:
            for points, designs in zip(part.fronts("points"), part.fronts("designs"), strict=True):
                yield Front(second, points, widened(designs))

    def minimised_fronts(self) -> Iterator[np.ndarray]:
        """Only the (points, 2) of each, turned so that less is better."""
        second = self._traded()
        return (second.minimised(points) for part in self._parts for points in part.fronts("points"))

    def _traded(self) -> Second:
        if self._second is None:
            raise InputError(f"The runs on {self.problem} have no fronts, as cost was their only objective.")
        return self._second

    def histories(self) -> Iterator[list[np.ndarray]]:
        """A chunk at a time: seeds, their least costs so far, the evaluations to each, and those in all."""
        return (part.read("seeds", "history", "found", "evaluations") for part in self._parts)

    def histories_in_seconds(self) -> Iterator[list[np.ndarray]]:
        """The same, with seconds in place of evaluations."""
        for seeds, history, found, evaluations in self.histories():
            seconds = self.seconds[np.searchsorted(self.seeds, seeds)]
            yield [seeds, history, _in_seconds(found, evaluations[:, None], seconds[:, None]), seconds]

    @property
    def columns(self) -> dict[str, str]:
        """What identifies these runs in a row of a table."""
        settings = json.dumps(self.settings, sort_keys=True, ensure_ascii=False)
        return {"problem": self.problem, "algorithm": self.algorithm, "settings": settings}

    @property
    def title(self) -> str:
        """A name that no other variant has."""
        words = [str(value) if key == "encoding" else f"{key} = {value}" for key, value in self.settings.items()]
        return f"{self.algorithm} ({', '.join(words)})" if words else self.algorithm


def _in_seconds(counts: np.ndarray, evaluations: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """When a run reached these counts, if its evaluations were evenly spread over its seconds."""
    return counts / np.maximum(evaluations, 1) * seconds


def least_costs(history: np.ndarray, found: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """(runs, counts) the least cost that each run is known to have reached within so many evaluations, or seconds."""
    return np.stack([np.where(found <= count, history, np.inf).min(1) for count in counts], 1)
