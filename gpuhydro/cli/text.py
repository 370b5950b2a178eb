"""What the commands print for people."""

import io
import shlex
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from gpuhydro.report import front_words, wording
from gpuhydro.report.advice import advice
from gpuhydro.report.wording import Json

_GAP = 2  # spaces between columns


def table(rows: Sequence[Sequence[str]], align: str) -> str:
    """Columns, each aligned by its character of `align`, < or >. No value is wrapped, cut, or read as markup."""
    from rich.cells import cell_len  # here, so that --version does not wait for it
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table.grid(padding=(0, _GAP, 0, 0))
    columns = []
    width = 0
    for cells, side in zip(zip(*rows, strict=True), align, strict=True):
        lines = [_printable(cell) for cell in cells]
        column_width = max(map(cell_len, lines))
        table.add_column(justify="right" if side == ">" else "left", min_width=column_width, no_wrap=True)
        columns.append(Text("\n".join(lines)))
        width += column_width + _GAP
    table.add_row(*columns)  # as one tall row, which rich lays out far faster than a row for each of a network's pipes
    page = io.StringIO()
    Console(file=page, width=width, height=1, color_system=None, force_jupyter=False, legacy_windows=False).print(table)
    return "\n".join(line.rstrip() for line in page.getvalue().removesuffix("\n").split("\n"))


def _printable(cell: str) -> str:
    """Control characters in ids are not passed on."""
    return "".join(letter for letter in cell if unicodedata.category(letter) != "Cc")


def _labelled(label: str, lines: Sequence[str]) -> list[tuple[str, str]]:
    return [("" if at else label, line) for at, line in enumerate(lines)]


def problems(listed: Sequence[Json]) -> str:
    rows = [
        (one["name"], one["kind"], wording.money(cost) if (cost := one["best_known_cost"]) else "", one["description"])
        for one in listed
    ]
    return table([("Name", "Kind", "Best known", "Description"), *rows], "<<><")


def algorithms(listed: Sequence[Json]) -> str:
    blocks = []
    for one in listed:
        rows = [
            ("", key, "by problem" if value is None else str(value), one["help"][key])
            for key, value in one["settings"].items()
        ]
        blocks.append(f"{one['name']}: {one['description']}" + (f"\n{table(rows, '<<<<')}" if rows else ""))
    return "\n\n".join(blocks)


def _tightest(found: Json) -> list[tuple[str, str]]:
    checks = wording.one_of_each(found["tightest"])
    return _labelled("Tightest", [wording.finding(check, most_digits=4) for check in checks])


def _caveats(found: Json) -> list[tuple[str, str]]:
    return _labelled("Placeholder", found["placeholders"]) + _labelled("Left out", found["left_out"])


def _particulars(found: Json) -> list[tuple[str, str]]:
    parts = {"Works": wording.works, "Fires": wording.fires, "Period": wording.operated, "Saving": wording.saving}
    return [row for label, words in parts.items() for row in _labelled(label, words(found))]


def _second(found: Json) -> list[tuple[str, str]]:
    if "objectives" not in found:
        return []
    return [(front_words.label(found), front_words.value(found[front_words.name(found)]))]


def _front(found: Json) -> list[tuple[str, str]]:
    if "front" not in found:
        return []
    lines = [front_words.extent(found), *front_words.remarks(found)]
    if len(found["front"]) > 1:
        lines += table(front_words.samples(found), ">>>>").split("\n")
    return _labelled("Front", lines)


def _with_period(rows: list[tuple[str, str]], found: Json) -> str:
    """A failure over the file's duration comes first."""
    period = wording.beyond_problem(found)
    lines = _labelled("Over time", wording.over_time(found))
    return table(lines + rows if period and not period["feasible"] else rows + lines, "<<")


def verdict(found: Json) -> str:
    broken = _labelled("Broken", [wording.finding(check) for check in found["violations"]])
    rows = [
        ("Cost", wording.priced(found)),
        *_second(found),
        ("Design", wording.feasibility(found)),
        *_particulars(found),
        *_caveats(found),
    ]
    return _with_period([*rows, *(broken or _tightest(found))], found)


def search(found: Json) -> str:
    best = found["best"]
    rows = [("Problem", found["problem"]), *_front(found)]
    standing = [line] if (line := wording.gap(found)) else []
    if best["feasible"]:
        seed = f" (seed {best['seed']})" if wording.searched(found) else ""
        heading = "Cheapest" if "front" in found else "Best cost"
        rows += _labelled(heading, [wording.priced(best) + seed, *standing, *wording.rounded(best)]) + _second(best)
        rows += [("Design", wording.feasibility(best)), *_particulars(best), *_caveats(best), *_tightest(best)]
    else:
        rows += [("Design", f"No feasible design was found. The least violating one costs {wording.priced(best)}")]
        rows += _labelled("", standing) + _labelled("Blocked by", wording.blocking(best["violations"]))
        rows += _labelled("Try", advice(best["violations"])) + _caveats(best)
    if wording.searched(found):
        rows.append(("Seeds", wording.spread(found)))
    return _with_period([*rows, ("Method", wording.effort(found))], best)


def started(paths: Sequence[Path], to_do: Sequence[str]) -> str:
    command = shlex.join(["gpuhydro", "solve", str(paths[0]), "--out", str(paths[0].parent / "result")])
    return "\n".join([f"Wrote {', '.join(map(str, paths))}", *to_do, f"Then run: {command}"])


def on_points(problem: str, folder: Path) -> str:
    command = shlex.join(["gpuhydro", "point", problem, str(folder)])
    return f"For the design and network of point N, run: {command} N"


def written(paths: Sequence[Path]) -> str:
    if not paths:
        return "\nAdd --out DIR to save the design and a report."
    return f"\nWrote {', '.join(path.name for path in paths)} in {paths[0].parent}"
