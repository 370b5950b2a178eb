"""The lines of each rule in an EPANET file, for what the toolkit does not tell of it."""

from typing import NamedTuple

from gpuhydro.files.epanet import inp
from gpuhydro.files.sections import Line
from gpuhydro.files.text import TextFile

TIME_WORDS = ("TIME", "CLOCKTIME")


class RuleText(NamedTuple):
    """A rule that is not disabled."""

    name: str
    lines: list[Line]
    actions: list[Line]
    on_time_alone: bool

    @property
    def links(self) -> list[str]:
        """Those that it acts on."""
        return [line.words[2] for line in self.actions]


def rule_texts(file: TextFile) -> list[RuleText]:
    """The rules of a file that EPANET accepts."""
    blocks: list[list[Line]] = []
    for line in inp.under(inp.data_lines(file), "[RULES]"):
        if _begins(line, "RULE"):
            blocks.append([])
        blocks[-1].append(line)
    return [_rule(block) for block in blocks if not any(_begins(line, "DISABLED") for line in block)]


def _rule(lines: list[Line]) -> RuleText:
    then = next((at for at, line in enumerate(lines) if _begins(line, "THEN")), len(lines))
    premises = [[word.upper() for word in line.words] for line in lines[1:then]]
    on_time = all(words[1].startswith("SYST") and words[2].startswith(TIME_WORDS) for words in premises)
    actions = [line for line in lines[then:] if not _begins(line, "PRIO")]
    return RuleText(lines[0].words[1], lines, actions, on_time)


def _begins(line: Line, keyword: str) -> bool:
    return line.name.upper().startswith(keyword)
