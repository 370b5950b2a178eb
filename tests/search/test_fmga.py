import jax
import jax.numpy as jnp
import numpy as np
import pytest

import gpuhydro
from gpuhydro import Choices, Scores
from gpuhydro.search import fmga, messy

KEY = jax.random.key(0)


def strings(*rows, loci=6):
    """From lists of (locus, bit)."""
    genes = [[2 * locus + bit for locus, bit in row] + [1] * (2 * loci - len(row)) for row in rows]
    return messy.Strings(jnp.array(genes), jnp.array(list(map(len, rows))))


def listed(found):
    return [
        tuple(divmod(gene, 2) for gene in row[:n])
        for row, n in zip(found.genes.tolist(), found.length.tolist(), strict=True)
    ]


def test_the_first_gene_wins_and_the_template_fills_the_rest():
    bits = messy.express(strings([(4, 1), (2, 0), (4, 0), (2, 1)], [(5, 0)]), jnp.array([0, 1, 1, 0, 0, 1]))
    assert bits.tolist() == [[0, 1, 0, 0, 1, 1], [0, 1, 1, 0, 0, 0]]


def test_only_strings_that_share_loci_compete():
    rows = [((0, 0), (1, 0)), ((1, 1), (0, 1)), ((4, 1), (5, 1))]
    assert listed(messy.select(KEY, strings(*rows), jnp.array([2.0, 1, 9]), 1, 0.0)) == [rows[1], rows[1], rows[2]]


@pytest.mark.slow
def test_cut_and_splice_join_a_head_to_a_tail():
    one, other = ((0, 0), (1, 0), (2, 0)), ((3, 1), (4, 1))
    parents = strings(*[one, other] * 200)

    def children(cut, splice):
        return set(listed(messy.cut_and_splice(KEY, parents, {"cut": cut, "splice": splice, "mutation": 0})))

    heads, tails = {one[:1], one[:2], other[:1]}, {one[1:], one[2:], other[1:]}
    assert children(0, 0) == {one, other}
    assert children(0, 1) == {a + b for a in (one, other) for b in (one, other)}
    assert children(1, 0) == heads | tails
    assert children(1, 1) == {head + tail for head in heads for tail in tails}


@pytest.mark.slow
def test_an_era_filters_then_juxtaposes_and_hands_on_its_best():
    settings = fmga.ALGORITHM.configure({"generations": 3, "splice": 1, "cut": 0, "mutation": 0}, 1.0)
    state, longest, least = fmga.init(KEY, Choices([2] * 17), settings), [], np.inf

    @jax.jit
    def generation(key, state):
        designs, state = fmga.ask(key, state, settings)
        cost = 1.0 + designs.sum(1)
        return fmga.tell(key, state, designs, Scores(cost, 0 * cost), settings), cost.min()

    for number in range(12):
        longest.append(int(state.strings.length.max()))
        state, cost = generation(jax.random.fold_in(KEY, number), state)
        least = min(least, cost)
        if number == 7:
            assert 1 + state.template.sum() == least
    assert longest == [16, 8, 4, 2, 1, 2, 4, 8, 15, 7, 3, 2]


@pytest.mark.slow
def test_it_reaches_the_best_known_two_loop_design(load):
    assert gpuhydro.solve(load("two-loop"), "fmga", seeds=30, evaluations=10_000).best.cost == 419_000
