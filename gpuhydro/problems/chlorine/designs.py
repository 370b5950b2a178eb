"""Design files."""

from pathlib import Path

import numpy as np

from gpuhydro.files.ids import Ids
from gpuhydro.files.tables import read_table
from gpuhydro.problems.chlorine.model import Dosing, Schedule


def read_design(dosing: Dosing, path: Path) -> Schedule:
    """A dose for each period at each site. Under `choose`, the sites that have no rows are not used."""
    table = read_table(path, ["node", "period", "dose"], named_by="node", may_be_empty=bool(dosing.choose))
    names = [dosing.quality.nodes[node] for node in dosing.sites]
    known = Ids(names)
    dose = np.full((len(names), dosing.periods), np.nan)
    columns = (table.text("node"), table.numbers("period", "positive"), table.numbers("dose", "not negative"))
    for row, (name, period, amount) in enumerate(zip(*columns, strict=True)):
        if (site := known.find(name)) is None:
            raise table.error(f"the problem has no booster at node '{name}'. Correct or remove this row.", row)
        if period % 1 or period > dosing.periods:
            raise table.error(f"there is no period {period:g}. Give a whole number from 1 to {dosing.periods}.", row)
        if not np.isnan(dose[site, int(period) - 1]):
            raise table.error(f"node {name} has period {period:g} twice. Keep one.", row)
        dose[site, int(period) - 1] = amount
    used = ~np.isnan(dose).all(1) | (not dosing.choose)
    for site, period in np.argwhere(np.isnan(dose) & used[:, None]):
        raise table.file.error(
            f"there is no dose for node {names[site]} in period {period + 1}. Add a row, with 0 for none."
        )
    dose = np.nan_to_num(dose)
    # A file may list every site, with zeros at those that are not chosen.
    return Schedule(dose, dose.any(1) if dosing.choose and used.sum() > dosing.choose else used)
