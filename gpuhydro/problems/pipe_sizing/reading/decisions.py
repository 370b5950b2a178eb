"""What a problem file and its `per_pipe` table leave to be decided, with errors that name their line."""

from collections.abc import Mapping

from gpuhydro.errors import InputError, listing
from gpuhydro.files.epanet.duplicates import with_watched_flow
from gpuhydro.files.epanet.inp import link_tags
from gpuhydro.files.text import TextFile
from gpuhydro.files.toml import TomlFile
from gpuhydro.model.network import Ints, Network
from gpuhydro.problems.pipe_sizing.menus import Action, Variable
from gpuhydro.problems.pipe_sizing.reading import groups
from gpuhydro.problems.pipe_sizing.reading.per_pipe import PerPipe
from gpuhydro.problems.pipe_sizing.reading.variables import Allowed, NoOptionError, variables


def decisions(
    toml: TomlFile, file: TextFile, network: Network, sized: Ints, rule: str | None, general: Allowed, own: PerPipe
) -> tuple[tuple[Variable, ...], list[str]]:
    """The variables, and notes for the user. `rule` is the problem file's `groups`."""
    ids = network.links.ids
    allowed = {pipe: general._replace(**own.allowed.get(pipe, {})) for pipe in sized.tolist()}
    _refuse_unpriced_lining(toml, network, allowed, own)

    watched = with_watched_flow(file)
    single = [pipe for pipe in allowed if ids[pipe] in watched and Action.DUPLICATE in allowed[pipe].actions]
    notes = []
    for pipe in single:
        if not (others := allowed[pipe].actions - {Action.DUPLICATE}):
            fault = f"pipe {ids[pipe]} cannot be duplicated, as a rule tests its flow. Give it another action."
            raise _error(toml, own, pipe, fault)
        allowed[pipe] = allowed[pipe]._replace(actions=others)
    if single:
        notes.append(f"Pipe {listing([ids[pipe] for pipe in single])} is never duplicated, as a rule tests its flow.")

    together = groups.grouped(sized, _together(toml, rule, file, network, own))
    try:
        return tuple(variables(network, together, allowed)), notes
    except NoOptionError as error:
        raise _no_option(toml, network, allowed, own, error) from None


def _error(toml: TomlFile, own: PerPipe, pipe: int, message: str) -> InputError:
    """At the pipe's row, if it has one."""
    if own.table is None or pipe not in own.rows:
        return toml.error(message, "actions")
    return own.table.error(message, own.rows[pipe])


def _refuse_unpriced_lining(toml: TomlFile, network: Network, allowed: Mapping[int, Allowed], own: PerPipe) -> None:
    price = f"lining_cost_per_{network.units.length.suffix}"
    for pipe, one in allowed.items():
        needed = {price: one.lining_cost, "lined_roughness": one.lined_roughness}
        if Action.LINE in one.actions and (missing := [key for key, value in needed.items() if value is None]):
            fault = f"pipe {network.links.ids[pipe]} may be lined, but has no {' and no '.join(missing)}"
            raise _error(toml, own, pipe, f"{fault}. Give that in the per_pipe table, or for all in the problem file.")


def _no_option(
    toml: TomlFile, network: Network, allowed: Mapping[int, Allowed], own: PerPipe, error: NoOptionError
) -> InputError:
    ids = network.links.ids
    pipes = [*error.others, error.pipe]
    blamed = next((pipe for pipe in reversed(pipes) if own.allowed.get(pipe)), error.pipe)
    if len({(allowed[pipe].actions, allowed[pipe].catalogue) for pipe in pipes}) == 1:
        others = " and those of the other pipes in its group" if error.others else ""
        return _error(toml, own, blamed, f"the catalogue has no size within this pipe's bounds{others}. Widen them.")
    others = listing([ids[pipe] for pipe in pipes if pipe != blamed])
    fault = f"pipe {ids[blamed]} has no option in common with pipe {others} of its group"
    return _error(toml, own, blamed, f"{fault}. Give them an action and a size in common, or groups of their own.")


def _together(toml: TomlFile, rule: str | None, file: TextFile, network: Network, own: PerPipe) -> list[list[int]]:
    """Sets of links that take one decision. A pipe that `per_pipe` gives a group is in that one alone."""
    by_rule = groups.in_series(network) if rule == "series" else []
    if rule == "tag":
        tags = link_tags(file)
        by_rule = groups.sharing({at: tags[name] for at, name in enumerate(network.links.ids) if name in tags})
        if not by_rule:
            raise toml.error("the network file gives no link a tag. Add some under its [TAGS].", "groups")
    return [[link for link in links if link not in own.groups] for links in by_rule] + groups.sharing(own.groups)
