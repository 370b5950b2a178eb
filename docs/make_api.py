"""Write docs/reference/api.md from the package's docstrings.

Run it after a change to a public name or its docstring:

    python docs/make_api.py

It reads each definition's source, because Python keeps no docstring for an attribute.
"""

import ast
import inspect
import pkgutil
import re
import textwrap
from collections.abc import Iterator
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

import gpuhydro

PAGE = Path(__file__).parent / "reference" / "api.md"
INTRODUCTION = """# Python API

<!-- Made from the docstrings by `python docs/make_api.py`. Edit those, and not this page. -->
<!-- fmt:off -->

The names in `gpuhydro.__all__` are the public interface. Submodules, and names that start with `_`, are internal.
`gpuhydro.__version__` is the version, as text. Parentheses give an array's shape, and `...` stands for any leading
axes. [Using Python](python.md) explains how the parts fit together.
"""
RETURNED = (
    "gpuhydro.problems.base:WaterProblem",
    "gpuhydro.run.result:Best",
    "gpuhydro.core.assessment:Assessment",
    "gpuhydro.core.assessment:Check",
    "gpuhydro.core.capabilities:Effort",
    "gpuhydro.studies.runs:Runs",
    "gpuhydro.studies.estimate:Estimate",
)
"""Classes that a user receives and never imports."""
FOR_USERS = {"WaterProblem": "What `load_problem` returns. The three built-in kinds of problem share these members."}
"""In place of a docstring that is for those who work on the package."""
INTERNAL = {
    "Algorithm": {"check", "configure", "of", "specs"},
    "Assessment": {"drawing"},
    "Box": {"admit", "member", "widths"},
    "Choices": {"admit", "member"},
    "Network": {"source"},
    "Runs": {"columns", "histories", "histories_in_seconds", "job", "minimised_fronts"},
    "Study": {"friedman"},
}
"""Members that only the package's own parts use. Whatever the page lists is promised to users."""
_WIDTH = 100
_SECTION = re.compile(r"^(Args|Attributes|Returns|Yields|Raises|Examples?):\n((?:(?: {4}.*)?(?:\n|\Z))+)", re.MULTILINE)
_ENTRY = re.compile(r"^(\S[^:\n]*): (.*(?:\n .*)*)", re.MULTILINE)


class Attribute(NamedTuple):
    annotation: str = ""
    text: str = ""


def page() -> str:
    public = [getattr(gpuhydro, name) for name in gpuhydro.__all__ if not name.startswith("_")]
    returned = [pkgutil.resolve_name(name) for name in RETURNED]
    groups = {
        "Functions": [thing for thing in public if not inspect.isclass(thing)],
        "Classes": [thing for thing in public if inspect.isclass(thing)],
        "Classes that you receive": [thing for thing in returned if thing not in public],
    }
    listed = [thing for things in groups.values() for thing in things]
    blocks = [INTRODUCTION]
    blocks += [f"**{title}:** {', '.join(map(_link, things))}" for title, things in groups.items()]
    for title, things in groups.items():
        blocks.append(f"## {title}")
        for thing in things:
            blocks.append(f"### {thing.__name__}")
            blocks += (
                _class(thing, listed) if inspect.isclass(thing) else _function(f"gpuhydro.{thing.__name__}", thing)
            )
    return "\n\n".join(block.strip() for block in blocks if block.strip()) + "\n"


def _link(thing: Any) -> str:
    return f"[`{thing.__name__}`](#{thing.__name__.lower()})"


def _definition(thing: Any) -> Any:
    return ast.parse(inspect.getsource(thing)).body[0]


def _function(name: str, function: Any) -> list[str]:
    return [_signature(name, function), _markdown(inspect.getdoc(function) or "")]


def _signature(name: str, function: Any) -> str:
    """With defaults and without types, which the docstring gives in words."""
    parameters = [one for one in inspect.signature(function).parameters.values() if one.name != "self"]
    arguments = inspect.Signature([one.replace(annotation=one.empty) for one in parameters])
    lines = textwrap.fill(f"{name}{arguments}", _WIDTH, subsequent_indent="    ")
    return f"```text\n{lines}\n```"


def _annotation(node: ast.expr) -> str:
    return ast.unparse(node).strip("'")


def _class(cls: type, listed: list[Any]) -> Iterator[str]:
    """Members that come from a listed class are given there, and those from an internal one here."""
    parents = [base for base in cls.__mro__[1:] if base in listed]
    given_elsewhere = {base for parent in parents for base in parent.__mro__}
    owners = [base for base in cls.__mro__ if base.__module__.startswith("gpuhydro") and base not in given_elsewhere]
    bodies = [_definition(owner) for owner in owners]
    inherited = {name for parent in parents for name in _attributes(_definition(parent))}
    inherited |= {name for parent in parents for name in dir(parent)}
    hidden = INTERNAL.get(cls.__name__, set())

    attributes: dict[str, Attribute] = {}
    methods: dict[str, ast.FunctionDef] = {}
    for body in reversed(bodies):
        attributes |= _attributes(body)
        methods |= {node.name: node for node in body.body if _is_method(node)}

    docstring = FOR_USERS.get(cls.__name__) or ast.get_docstring(bodies[0]) or ""
    sections = dict(_SECTION.findall(docstring))
    for names, text in _entries(sections.get("Attributes", "")):
        for name in names.split(", "):
            attributes[name] = attributes.get(name, Attribute())._replace(text=text)
    explained = inherited | {name for name, _ in _entries(sections.get("Args", ""))}

    takes_arguments = "Args" in sections or "__init__" in methods or parents
    if takes_arguments and cls.__name__ in gpuhydro.__all__:
        yield _signature(f"gpuhydro.{cls.__name__}", cls)
    yield _markdown(docstring)
    if parents:
        yield f"It also has the members of {' and '.join(map(_link, parents))}."
    yield _table(
        ("Attribute", "Type", "Default", "Meaning"),
        [
            (_code(name), _code(one.annotation), _code(_default(cls, name)), one.text)
            for name, one in attributes.items()
            if not name.startswith("_") and name not in hidden and (one.text or name not in explained)
        ],
    )
    for name, node in methods.items():
        if name != "__init__" and name not in hidden and (ast.get_docstring(node) or name not in inherited):
            yield f"#### {cls.__name__}.{name}"
            yield from _function(name, getattr(cls, name))


def _is_property(node: ast.stmt) -> bool:
    return isinstance(node, ast.FunctionDef) and any("property" in ast.unparse(one) for one in node.decorator_list)


def _is_method(node: ast.stmt) -> bool:
    if not isinstance(node, ast.FunctionDef) or _is_property(node):
        return False
    return node.name == "__init__" or not node.name.startswith("_")


def _attributes(cls: ast.ClassDef) -> dict[str, Attribute]:
    """Its fields and properties, and what its methods set on `self`."""
    found = dict(_assigned(cls.body, ""))
    for node in cls.body:
        if _is_property(node):
            annotation = _annotation(node.returns) if node.returns else ""
            found[node.name] = Attribute(annotation, ast.get_docstring(node) or "")
        elif isinstance(node, ast.FunctionDef):
            for name, attribute in _assigned(node.body, "self."):
                if attribute.text or name not in found:
                    found[name] = attribute
    return found


def _assigned(body: list[ast.stmt], prefix: str) -> Iterator[tuple[str, Attribute]]:
    """Each name that is set after this prefix, with the docstring that follows it."""
    for node, following in zip_longest(body, body[1:]):
        if isinstance(node, ast.AnnAssign):
            target = node.target
            annotation = _annotation(node.annotation)
        elif isinstance(node, ast.Assign):
            target = node.targets[0]
            annotation = ""
        else:
            continue
        if name := re.fullmatch(rf"{re.escape(prefix)}(\w+)", ast.unparse(target)):
            documented = isinstance(following, ast.Expr) and isinstance(following.value, ast.Constant)
            yield name[1], Attribute(annotation, following.value.value if documented else "")


def _default(cls: type, name: str) -> str:
    """Only a plain value means anything to a reader."""
    value = getattr(cls, "_field_defaults", {}).get(name, getattr(cls, name, ...))
    return repr(value) if type(value) in (bool, int, float, str, tuple, type(None)) else ""


def _markdown(docstring: str) -> str:
    """A docstring in Google's style. Its attributes are left to the class's table."""

    def section(match: re.Match[str]) -> str:
        title, body = match.groups()
        if title == "Attributes":
            return ""
        if title == "Args":
            return _table(("Argument", "Meaning"), [(_code(name), text) for name, text in _entries(body)]) + "\n\n"
        if title == "Raises":
            return _table(("Raises", "When"), [(_code(name), text) for name, text in _entries(body)]) + "\n\n"
        if title.startswith("Example"):
            return f"```python\n{textwrap.dedent(body).strip()}\n```\n\n"
        return f"**{title}:** {' '.join(body.split())}\n\n"

    return _SECTION.sub(section, docstring)


def _entries(section: str) -> list[tuple[str, str]]:
    return _ENTRY.findall(textwrap.dedent(section))


def _code(text: str) -> str:
    return f"`{text}`" if text else ""


def _table(header: tuple[str, ...], rows: list[tuple[str, ...]]) -> str:
    """Without the columns that are empty."""
    used = [at for at in range(len(header)) if any(row[at] for row in rows)]
    if not used:
        return ""
    lines = [[" ".join(row[at].split()).replace("|", r"\|") for at in used] for row in (header, *rows)]
    lines.insert(1, ["---"] * len(used))
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8", newline="\n")
    print(f"Wrote {PAGE}")
