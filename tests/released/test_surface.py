"""Everything that a program could use in a released version is still there."""

import pytest

from tests.released import surface

RELEASED = set((surface.STORED / "surface-1.txt").read_text("utf-8").splitlines())


@pytest.mark.slow
@pytest.mark.usefixtures("no_figures")
def test_every_name_argument_attribute_command_flag_and_key_still_exists(tmp_path):
    present = {*surface.declared(), *surface.produced(tmp_path)}
    assert {"solve(seeds)", "$ solve --seeds", "$ solve: .best.cost", "sewer result.proven"} <= RELEASED
    assert sorted(RELEASED - present) == []
