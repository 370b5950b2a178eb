"""The rules of an open project."""

import math

from epanet_plus import EpanetConstants as EN

from gpuhydro.files.epanet import inp
from gpuhydro.files.epanet.engine import Engine
from gpuhydro.files.epanet.rule_text import RuleText, rule_texts
from gpuhydro.files.epanet.units import computed_flow, pressure_unit, read_units, setting_units
from gpuhydro.files.sections import Line
from gpuhydro.files.text import TextFile
from gpuhydro.model.network import Command
from gpuhydro.model.operation import Position, Premise, Quantity, Rule

_OR = 3
_NO_SETTING = -1e10
_TOLERANCE = 1e-3  # in the file's own units
_TIMES = {EN.EN_R_TIME: Quantity.TIME, EN.EN_R_CLOCKTIME: Quantity.TIME_OF_DAY}
# How far from a premise's value the least and the most that meet it lie.
_WHOLE_SECONDS = {
    EN.EN_R_EQ: (0, 0),
    EN.EN_R_NE: (0, 0),
    EN.EN_R_LT: (-math.inf, -1),
    EN.EN_R_LE: (-math.inf, 0),
    EN.EN_R_GT: (1, math.inf),
    EN.EN_R_GE: (0, math.inf),
}
# EPANET's tolerance widens < and >, and narrows <= and >=.
_WITH_TOLERANCE = {
    EN.EN_R_EQ: (-_TOLERANCE, _TOLERANCE),
    EN.EN_R_NE: (-_TOLERANCE, _TOLERANCE),
    EN.EN_R_LT: (-math.inf, _TOLERANCE),
    EN.EN_R_LE: (-math.inf, -_TOLERANCE),
    EN.EN_R_GT: (-_TOLERANCE, math.inf),
    EN.EN_R_GE: (_TOLERANCE, math.inf),
}


def read_rules(engine: Engine, file: TextFile) -> tuple[Rule, ...]:
    """Those that are not disabled, in the file's order."""
    reader = _Reader(engine)
    enabled = [index for index in engine.indices(EN.EN_RULECOUNT) if engine("getruleenabled", index)]
    return tuple(reader.rule(index, text) for index, text in zip(enabled, rule_texts(file), strict=True))


class _Reader:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._length = read_units(engine).length.size
        self._settings = setting_units(engine)

    def rule(self, index: int, text: RuleText) -> Rule:
        premises, then, _, priority = self._engine("getrule", index)
        clauses: list[list[Premise]] = []
        for at in range(1, premises + 1):
            joined_by, *parts = self._engine("getpremise", index, at)
            if joined_by != _OR:
                clauses.append([])
            clauses[-1].append(self._premise(*parts))
        return Rule(
            clauses=tuple(map(tuple, clauses)),
            then=self._commands("getthenaction", index, text.actions[:then]),
            otherwise=self._commands("getelseaction", index, text.actions[then:]),
            priority=priority,
        )

    def _premise(self, subject: int, number: int, variable: int, relation: int, status: int, value: float) -> Premise:
        element = number - 1
        negated = relation == EN.EN_R_NE
        if variable in _TIMES:
            below, above = _WHOLE_SECONDS[relation]
            return Premise(_TIMES[variable], element, int(value) + below, int(value) + above, negated)
        if status > 0 and subject == EN.EN_R_LINK and relation in (EN.EN_R_EQ, EN.EN_R_NE):
            return Premise(Quantity.STATUS, element, status, status, negated)
        measure = self._measure(subject, element, variable)
        if status > 0 or measure is None:  # EPANET takes it to be false
            return Premise(Quantity.TIME, element, -math.inf, -1)
        quantity, unit, origin = measure
        least, most = (origin + (value + margin) * unit for margin in _WITH_TOLERANCE[relation])
        return Premise(quantity, element, least, most, negated)

    def _measure(self, subject: int, element: int, variable: int) -> tuple[Quantity, float, float] | None:
        """The quantity behind one of EPANET's variables, the SI size of its unit, and where it is counted from."""
        engine = self._engine
        if subject == EN.EN_R_SYSTEM:
            return Quantity.SYSTEM_DEMAND, computed_flow(engine), 0.0
        if subject == EN.EN_R_LINK:
            return {
                EN.EN_R_FLOW: (Quantity.FLOW, computed_flow(engine), 0.0),
                EN.EN_R_SETTING: (Quantity.SETTING, self._settings[element], 0.0),
            }.get(variable)
        elevation = engine("getnodevalue", element + 1, EN.EN_ELEVATION) * self._length
        return {
            EN.EN_R_DEMAND: (Quantity.DEMAND, computed_flow(engine), 0.0),
            EN.EN_R_HEAD: (Quantity.HEAD, self._length, 0.0),
            EN.EN_R_GRADE: (Quantity.HEAD, self._length, 0.0),
            EN.EN_R_LEVEL: (Quantity.HEAD, self._length, elevation),
            EN.EN_R_PRESSURE: (Quantity.HEAD, pressure_unit(engine), elevation),
            EN.EN_R_FILLTIME: (Quantity.FILL_TIME, 1.0, 0.0),
            EN.EN_R_DRAINTIME: (Quantity.DRAIN_TIME, 1.0, 0.0),
        }.get(variable)

    def _commands(self, function: str, rule: int, lines: list[Line]) -> tuple[Command, ...]:
        commands = []
        for at, line in enumerate(lines, 1):
            number, status, setting = self._engine(function, rule, at)
            link = number - 1
            if setting != _NO_SETTING:
                if inp.is_number(line.words[5]):  # epanet-plus 0.3.1 cuts a setting under THEN to a whole number
                    setting = float(line.words[5])
                stops = self._engine.link_types[link] == EN.EN_PUMP and setting == 0
                commands.append(Command(link, stops, setting * self._settings[link]))
            elif status != Position.ACTIVE.value:  # which EPANET passes over
                commands.append(Command(link, status == Position.CLOSED.value, None))
        return tuple(commands)
