import jax
import numpy as np


def assert_derivatives_match(problem, design, tolerance=1e-5):
    """Forward and reverse derivatives of the cost and the constraints, against central differences in float64."""

    def values(designs):
        scores = problem.evaluate_in_full(designs)
        return jax.numpy.concatenate([scores.cost[..., None], scores.constraints], -1)

    rng = np.random.default_rng(0)
    directions = rng.normal(size=(15, design.size)) * np.subtract(problem.space.upper, problem.space.lower)
    with jax.enable_x64(True):
        ahead, behind = np.asarray(values(design + 1e-7 * np.array([directions, -directions])))
        expected = (ahead - behind) / 2e-7
        forward = jax.jvp(values, (np.tile(design, (15, 1)),), (directions,))[1]
        weights = rng.normal(size=expected.shape[1]) * (np.arange(expected.shape[1]) > 0)
        reverse = jax.jit(jax.grad(lambda design: values(design) @ weights))(design)
    assert np.abs(expected[:, 0]).min() > 0 < np.abs(expected[:, 1:]).max()
    np.testing.assert_allclose(forward[:, 0], expected[:, 0], rtol=tolerance)
    scale = tolerance * np.abs(expected[:, 1:]).max()
    np.testing.assert_allclose(forward[:, 1:], expected[:, 1:], atol=scale)
    np.testing.assert_allclose(directions @ np.asarray(reverse), expected @ weights, atol=10 * scale)
