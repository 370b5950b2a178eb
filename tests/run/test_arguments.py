"""Arguments of the wrong kind, given to the public functions."""

import json

import jax
import numpy as np
import pytest

import gpuhydro
from gpuhydro import InputError
from gpuhydro.run.documents import summary
from tests.support.toys import Bowl

STUDY = {"problems": ["two-loop"], "algorithms": ["de"]}


class Spaceless(gpuhydro.Problem):
    def evaluate(self, designs): ...


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gpuhydro.solve(None), "None is not the path of a problem file"),
        (lambda: gpuhydro.solve(Bowl), "Bowl is a class"),
        (lambda: gpuhydro.solve(Spaceless()), "must set `space`"),
        (lambda: gpuhydro.solve("kerman", settings=3), "settings must be a dict"),
        (lambda: gpuhydro.solve(Bowl(), progress=True), "progress cannot be True"),
        (lambda: gpuhydro.save("folder", None), "the Result of solve"),
        (lambda: gpuhydro.write_report(None), "path of a folder"),
        (lambda: gpuhydro.read_study(None), "path of a folder"),
        (lambda: gpuhydro.run_study(STUDY, None), "path of a folder"),
    ],
)
def test_the_wrong_kind_of_argument_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize("name", ["two-loop", "kerman", "three-source"])
def test_every_kind_assesses_an_array_of_objects_and_refuses_what_is_no_design(name, load):
    problem = load(name)
    design = np.asarray(problem.sample(jax.random.key(0), 1)[0])
    assert problem.assess(design.astype(object)).cost == problem.assess(design).cost
    for wrong, message in (("design.csv", "assess_file"), ([[1], [1, 2]], "one length"), (design + 1000, "Variable 0")):
        with pytest.raises(InputError, match=message):
            problem.assess(wrong)
    with pytest.raises(InputError, match="path of a design file"):
        problem.assess_file(design)


def test_any_setting_can_be_stored():
    stay = gpuhydro.Algorithm(
        lambda key, space, settings: space.sample(key, 4),
        lambda key, state, settings: (state, state),
        lambda key, state, candidates, scores, settings: state,
        {"links": {(1, 2): 0.5}, "key": jax.random.key(7), "type": np.float32},
    )
    stored = json.loads(json.dumps(summary(gpuhydro.solve(Bowl(), stay, seeds=1, evaluations=4))))
    assert stored["settings"] == {"links": {"(1, 2)": 0.5}, "key": [0, 7], "type": "<class 'numpy.float32'>"}
