"""One network, written in the many ways that EPANET's format allows."""

from typing import NamedTuple

# By code page: ids near the limit of 31 bytes, and ids with the bytes 0xA0 and 0x85, which Unicode takes for spaces.
IDS = {
    "ascii": ["B", "n-2", 'main12"', "x" * 31, "Low", "a.b"],
    "utf-8": ["Côte", "گره۱", "à", "é" * 15, "High\u00a0St", "水"],
    "cp1252": ["Réservoir_Général_Côte_Élevée", "é" * 31, "à…", "Mill\u00a0Lane", "ñ", "Straße"],
    "cp1251": ["узел", "Водонапорная_башня_номер_один", "я", "Ё2", "труба", "ю…"],
    "cp1256": ["گره", "مخزن_بزرگ_شمال_شهر_تهران_يك", "ب1", "لوله", "آب", "چاه"],
    "cp850": ["Bogotá", "á1", "là", "São", "Mérida", "Ç"],
    "shift_jis": ["あさひ1", "あ", "管あ", "表", "ー", "配水池"],
    "gbk": ["水池", "燒", "聽1", "節點", "管", "陽"],
}
NAMED = ("B", "C", "D", "T", "last", "day")
SECTIONS = {
    "JUNCTIONS": ["A 10 5", "{B} 12 8 {day}", "{C} 8 3", "{D} 15 2"],
    "RESERVOIRS": ["R 60"],
    "TANKS": ["{T} 50 3 0 6 10 0"],
    "PIPES": [
        "1 R A 500 200 120",
        "2 A {B} 400 150 90 5",
        "3 {B} {C} 300 100 110 0 ~Open",
        "4 A {C} 700 100 100 ~Closed",
        "5 {C} {D} 200 100 130",
        "6 A {D} 900 80 95",
        "{last} {T} {D} 800 100 120 2 ~CV",
    ],
    "PUMPS": ["lift R {C} ~HEAD curve ~SPEED 0.9"],
    "VALVES": ["throttle {B} {D} 80 ~TCV 40"],
    "DEMANDS": ["{C} 4 {day}", "{C} 1"],
    "EMITTERS": ["{D} 0.3"],
    "PATTERNS": ["{day} 1 1.4", "{day} 0.6"],
    "CURVES": ["curve 6 9"],
    "CONTROLS": ["~LINK 3 ~CLOSED ~IF ~NODE {T} ~ABOVE 5"],
    "ENERGY": ['~GLOBAL ~PATTERN ""'],
    "TIMES": ["~Pattern ~Start 1"],
    "OPTIONS": ["~Units ~LPS", "~Demand ~Multiplier 1.2"],
    "COORDINATES": ["A 0 0", "{B} 1 0"],
}
"""Keywords are marked with a tilde."""
RANGES = ["3 4 ~Open", "5 6 ~Open", "4 4 ~Closed", "6 9 ~Closed", "3 ~Closed"]
_BEFORE_OTHERS = (("JUNCTIONS", "RESERVOIRS", "TANKS"), ("PIPES", "PUMPS", "VALVES"))
_NEVER_QUOTED = ("PATTERNS", "CURVES")  # EPANET finds these ids in a pass that knows no quotes


class Spelt(NamedTuple):
    raw: bytes
    code_page: str
    plain: bytes
    """The same lines with no quotes, comments or padding, and with ids in ASCII."""
    ids: dict[str, str]
    """By the id in `plain`."""


def spelt(random, padded=True):
    """A file. If it is not `padded`, EPANET may miscount the lines that have quotes."""
    code_page = random.choice(sorted(IDS))
    ids = dict(zip(NAMED, random.sample(IDS[code_page], len(NAMED)), strict=True))
    for name in NAMED[:-1]:
        if random.random() < 0.15:
            ids[name] = f"{name} with  spaces"
    if len(ids["day"].encode(code_page)) == 31:  # EPANET finds a pattern with so long an id only by luck
        ids["day"] = ids["day"][1:]
    quoting, ending = random.choice([0, 0.2, 0.9]), random.choice(["\n", "\r\n"])
    lines, plain = [], []
    if random.random() < 0.5:
        lines += ["[TITLE]", f'A "town" near {ids["B"]}']
    for section, rows in _blocks(random):
        lines.append(random.choice(["", "  "]) + _cased(random, f"[{section}]") + random.choice(["", " ;note"]))
        plain.append(f"[{section}]")
        for row in rows:
            lines += random.choice([[], [], [""], [f";{ids['C']} 1 2 3"], ["\t "]])
            words = [_word(random, word, ids, 0 if section in _NEVER_QUOTED else quoting) for word in row.split()]
            lines.append(_line(random, words, padded))
            plain.append(row.replace("~", "").format(**{name: name for name in NAMED}))
    lines += random.choice([[], ["[END]"]])
    raw = "".join(line + ending for line in lines).encode(code_page)
    return Spelt(raw, code_page, "\n".join(plain).replace('""', "day").encode() + b"\n", ids)


def _blocks(random):
    """Sections, some in two parts, in any order in which ids are defined before they are used."""
    stages = [[], [], []]
    for section, rows in SECTIONS.items():
        if section == "ENERGY" and random.random() < 0.7:
            continue
        stage = next((at for at, some in enumerate(_BEFORE_OTHERS) if section in some), 2)
        cut = random.randint(0, len(rows)) if section not in ("PATTERNS", "DEMANDS") else 0
        stages[stage] += [(section, rows[:cut]), (section, rows[cut:])] if cut else [(section, rows)]
    for stage in stages:
        random.shuffle(stage)
    stages[2].append(("STATUS", random.sample(RANGES, random.randint(0, 3))))
    # A range covers only the links that are defined by then.
    first = next(at for at, (_, rows) in enumerate(stages[1]) if rows)
    stages[1].insert(random.randint(first + 1, len(stages[1])), ("STATUS", random.sample(RANGES[:4], 1)))
    return [block for stage in stages for block in stage]


def _cased(random, word):
    return random.choice([str.upper, str.lower, str.title])(word)


def _word(random, word, ids, quoting):
    if word.startswith("~"):
        return _cased(random, word[1:])
    text = word.format(**ids)
    if " " in text or ('"' not in text and random.random() < quoting and not word[0].isdigit()):
        return f'"{text}"'
    return text


def _line(random, words, padded):
    line = random.choice(["", " ", "\t"]) + words[0]
    line += "".join(random.choice([" ", "\t", "    ", " \t"]) + word for word in words[1:])
    if padded and any(word.startswith('"') for word in words):
        return line + " " * 8 + (";" + " " * 60 if any(" " in word for word in words) else random.choice(["", ";"]))
    return line + random.choice(["", "", " ", "\t;", ";1 2", '  ; a "note"'])
