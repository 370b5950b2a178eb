"""Random towns with every element of EPANET's hydraulics: pressure zones, valves, pumps, tanks, controls and rules."""

import random
from collections import defaultdict

VALVES = ("PRV", "PSV", "FCV", "TCV", "PBV", "GPV", "PCV")
_SIDE = 3


class _Town:
    """Three zones of streets. A reservoir feeds the middle one, a pump the high one, and valves the low one."""

    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        self.lines = defaultdict(list)
        self.zones = {name: self.streets(name, ground) for name, ground in (("M", 40), ("H", 75), ("L", 5))}
        self.times()
        self.add("RESERVOIRS", "R", 90, rng.choice(["", "tide"]))
        self.pipe("main", "R", "M0", diameter=300, status=rng.choice(["Open", "CV"]))
        self.tank("TM", 80, self.zones["M"][-1])
        self.tank("TH", 115, self.zones["H"][-1])
        self.pumps()
        self.valve("V0", "PRV", "M", "L")
        self.valve("V1", VALVES[seed % len(VALVES)], "M", "L")
        self.valve("V2", rng.choice(VALVES), *rng.choice(["ML", "MM", "LL", "HH"]))
        self.valve("V3", rng.choice(["PRV", "FCV"]), "H", "M")
        self.outlets()
        self.controls()
        self.rules()

    def add(self, section, *words):
        self.lines[section].append(" ".join(f"{word:.6g}" if isinstance(word, float) else str(word) for word in words))

    def pipe(self, name, start, end, diameter=None, status="Open"):
        rng = self.rng
        ends = (start, end) if status == "CV" or rng.random() < 0.5 else (end, start)
        size = (rng.uniform(200, 900), diameter or rng.choice([100, 150, 200]), rng.uniform(90, 140))
        self.add("PIPES", name, *ends, *size, rng.choice([0, 0, 2]), status)

    def streets(self, zone, ground):
        rng = self.rng
        nodes = [f"{zone}{at}" for at in range(_SIDE**2)]
        for at, node in enumerate(nodes):
            self.add("JUNCTIONS", node, ground + rng.uniform(0, 10), rng.choice([0, 1, 1]) * rng.uniform(0.5, 3))
            before = [nodes[at - step] for step, there in ((1, at % _SIDE), (_SIDE, at >= _SIDE)) if there]
            rng.shuffle(before)
            if before:
                self.pipe(f"{node}a", before[0], node)
            if before[1:] and rng.random() < 0.7:
                self.pipe(f"{node}b", before[1], node, status=rng.choice(["Open", "Open", "Open", "CV", "Closed"]))
        self.add("DEMANDS", nodes[4], 1.5, "works")
        self.add("DEMANDS", nodes[4], 1.0)
        return nodes

    def times(self):
        rng = self.rng
        self.add("OPTIONS", "Units LPS\nPattern day\nDemand Multiplier", rng.uniform(0.8, 1.2))
        self.add("TIMES", "Duration 24\nHydraulic Timestep", rng.choice(["1:00", "0:30", "0:25"]))
        self.add(
            "TIMES", "Pattern Timestep", rng.choice([1, 2]), "\nPattern Start", rng.choice(["0", "0", "3", "0:20"])
        )
        self.add("TIMES", "Report Timestep", rng.choice([1, 2]), "\nStart ClockTime", rng.choice(["0", "7 PM"]))
        for name, least, most, count in (("day", 0.3, 1.7, 12), ("works", 0, 2, 5), ("tide", 0.98, 1.03, 7)):
            self.add("PATTERNS", name, *(rng.uniform(least, most) for _ in range(count)))
        self.add("PATTERNS", "speeds", *(rng.choice([0, 0.9, 1, 1.1]) for _ in range(6)))

    def tank(self, name, floor, node):
        rng = self.rng
        curve = rng.choice(["*", "bowl"])
        self.add(
            "TANKS", name, floor, rng.uniform(2, 5), 0.5, 6, rng.uniform(10, 18), 0, curve, rng.choice(["YES", "NO"])
        )
        self.pipe(f"to{name}", node, name, diameter=200)

    def pumps(self):
        rng = self.rng
        curves = {
            "bowl": [(0, 0), (2, 200), (4, 550), (7, 1300)],
            "one": [(20, 45)],
            "three": [(0, 65), (15, 50), (30, 20)],
            "many": [(0, 62), (8, 57), (16, 46), (30, 15)],
            "efficiency": [(5, 45), (15, 78), (30, 60)],
            "losses": [(0, 0), (3, 15), (10, 40), (20, 90)],
            "opening": [(20, 8), (60, 45), (90, 85)],
        }
        for name, points in curves.items():
            for point in points:
                self.add("CURVES", name, *point)
        self.add("PUMPS", "P1 M2 H0", rng.choice(["HEAD one", "HEAD three", "HEAD many", "POWER 8"]))
        self.add(
            "PUMPS", "P2 M5 H1 HEAD", rng.choice(["one", "three", "many"]), rng.choice(["SPEED 0.9", "PATTERN speeds"])
        )
        self.add("ENERGY", "Global Price 0.2\nGlobal Pattern works\nPump P2 Efficiency efficiency")

    def setting(self, kind, start, end):
        """Near what the zone at its ends has, so that it works in some designs and not in others."""
        drop = 20 if start != end else 0
        least, most = {
            "PRV": (25, 50),
            "PSV": (30, 45),
            "FCV": (1, 8),
            "TCV": (5, 3000),
            "PBV": (drop + 0.1, 2 * drop + 2),
            "PCV": (5, 99),
        }[kind]
        return self.rng.uniform(least, most)

    def valve(self, name, kind, start, end):
        """It has a pipe at each end, since EPANET lets few valves share a node."""
        rng = self.rng
        ground = {"M": 45, "H": 80, "L": 10}
        for side, zone in (("in", start), ("out", end)):
            self.add("JUNCTIONS", f"{name}{side}", ground[zone], 0)
            self.pipe(f"{name}{side}", rng.choice(self.zones[zone]), f"{name}{side}", diameter=100)
        setting = "losses" if kind == "GPV" else self.setting(kind, start, end)
        minor_loss = 20 if kind == "PCV" else rng.choice([0, 3])
        curve = rng.choice(["", "opening"]) if kind == "PCV" else ""
        self.add("VALVES", name, f"{name}in", f"{name}out", 100, kind, setting, minor_loss, curve)
        if name != "V0" and rng.random() < 0.15:
            self.add("STATUS", name, "CLOSED" if name == "V3" else rng.choice(["OPEN", "CLOSED"]))
        if name == "V1":
            self.other_setting = "OPEN" if kind == "GPV" else self.setting(kind, start, end)

    def outlets(self):
        rng = self.rng
        if rng.random() < 0.3:
            self.add("OPTIONS", "Demand Model PDA\nMinimum Pressure 5\nRequired Pressure", rng.uniform(20, 50))
        if rng.random() < 0.3:
            for pipe in ("main", "M1a", "L4a", "H8a"):
                self.add("LEAKAGE", pipe, rng.uniform(0, 4), rng.uniform(0, 0.05))
        if rng.random() < 0.3:
            self.add("EMITTERS", "M3 0.2\nL7 0.1")

    def controls(self):
        rng = self.rng
        choices = [
            f"LINK V1 CLOSED AT TIME {rng.randint(1, 9)}:10\n"
            f"LINK V1 {self.other_setting} AT TIME {rng.randint(10, 20)}",
            f"LINK V0 {rng.uniform(25, 50):.1f} AT CLOCKTIME {rng.randint(1, 11)}:30 AM",
            "LINK toTM CLOSED AT CLOCKTIME 2 AM\nLINK toTM OPEN AT CLOCKTIME 5:15 AM",
            f"LINK V2 CLOSED IF NODE M6 BELOW {rng.uniform(30, 42):.1f}",
            "LINK V3 OPEN AT TIME 3 DISABLED",
        ]
        self.lines["CONTROLS"] += [line for line in choices if rng.random() < 0.5]
        self.add("CONTROLS", "LINK P1 CLOSED IF NODE TH ABOVE", rng.uniform(4.5, 5.5))
        self.add("CONTROLS", "LINK P1 OPEN IF NODE TH BELOW", rng.uniform(2.5, 4))

    def rules(self):
        rng = self.rng
        premises = [
            f"TANK TM LEVEL {rng.choice(['<', '>=', 'ABOVE'])} {rng.uniform(2, 5):.2f}",
            f"SYSTEM CLOCKTIME {rng.choice(['>=', '<', '='])} {rng.randint(1, 11)}:20 {rng.choice(['AM', 'PM'])}",
            f"SYSTEM TIME {rng.choice(['>', '<=', '=', '<>'])} {rng.randint(1, 20)}",
            f"SYSTEM DEMAND > {rng.uniform(25, 50):.1f}",
            f"JUNCTION H4 PRESSURE < {rng.uniform(30, 42):.1f}",
            f"JUNCTION L4 DEMAND > {rng.uniform(1, 3):.1f}",
            f"LINK main FLOW > {rng.uniform(20, 50):.1f}",
            f"PUMP P1 STATUS {rng.choice(['IS', 'NOT'])} OPEN",
            "VALVE V0 STATUS IS ACTIVE",
            "PUMP P2 SETTING > 0.95",
            f"TANK TH {rng.choice(['FILLTIME', 'DRAINTIME'])} < {rng.randint(3, 12)}",
        ]
        actions = [
            ("VALVE V0 SETTING IS 30", "VALVE V0 SETTING IS 42"),
            ("PUMP P2 SETTING IS 1.05", "PUMP P2 STATUS IS CLOSED"),
            ("VALVE V2 STATUS IS CLOSED", "VALVE V2 STATUS IS OPEN"),
        ]
        for number in range(rng.choice([0, 2, 4])):
            first, *others = rng.sample(premises, rng.randint(1, 3))
            then, otherwise = rng.sample(rng.choice(actions), 2)
            joined = [f"{rng.choice(['AND', 'OR'])} {premise}" for premise in others]
            rule = [f"RULE {number}", f"IF {first}", *joined, f"THEN {then}"]
            rule += [f"ELSE {otherwise}"] * rng.randint(0, 1) + [f"PRIORITY {rng.randint(1, 2)}"]
            self.lines["RULES"] += rule
        # A pump that EPANET finds against a full tank never settles there, so this one stops in time.
        self.add("CONTROLS", "LINK P2 CLOSED IF NODE TH ABOVE 5.7")


def town(seed):
    """The text of an EPANET file."""
    lines = _Town(seed).lines
    order = ["JUNCTIONS", "RESERVOIRS", "TANKS", "PIPES", "PUMPS", "VALVES"]
    sections = order + [section for section in lines if section not in order]
    return "".join(f"[{section}]\n" + "\n".join(lines[section]) + "\n" for section in sections)


def city(side, valves, seed=0):
    """A grid of side x side junctions on falling ground, with control valves in some streets, and a tank."""
    rng = random.Random(seed)
    cells = [(row, column) for row in range(side) for column in range(side)]
    ground = {cell: 40 - 30 * cell[0] / side for cell in cells}
    streets = [((row - 1, column), (row, column)) for row, column in cells if row]
    streets += [
        ((row, column - 1), (row, column)) for row, column in cells if column and (not row or rng.random() < 0.5)
    ]
    lines = defaultdict(list)
    for cell in cells:
        lines["JUNCTIONS"].append("{}_{} {:.2f} {:.5f}".format(*cell, ground[cell], rng.uniform(0, 400 / side**2)))
    valved = set(rng.sample(range(len(streets)), valves))
    for at, (start, end) in enumerate(streets):
        first, last = ("{}_{}".format(*cell) for cell in (start, end))
        size = f"{rng.uniform(50, 150):.0f} {400 if not end[0] else rng.choice([100, 150, 200])} 120"
        if at in valved:
            kind, setting = rng.choice([("PRV", 75 - ground[end]), ("PSV", 75 - ground[end]), ("FCV", 1)])
            lines["JUNCTIONS"] += [f"{side_of}{at} {ground[end]:.2f} 0" for side_of in "ab"]
            lines["VALVES"].append(f"V{at} a{at} b{at} 150 {kind} {setting + rng.uniform(0, 4):.2f} 2")
            lines["PIPES"] += [f"in{at} {first} a{at} {size}", f"by{at} {first} {last} 900 80 120"]
            first = f"b{at}"
        lines["PIPES"].append(f"P{at} {first} {last} {size}")
    lines["RESERVOIRS"].append("R 82")
    lines["TANKS"].append("T 72 3 0 8 30 0")
    lines["PIPES"] += [f"feed R 0_{side // 2} 100 600 120", f"toT {side - 1}_0 T 100 300 120"]
    lines["PATTERNS"].append("1 0.5 1 1.5 1")
    lines["OPTIONS"].append("Units LPS")
    order = ["JUNCTIONS", "RESERVOIRS", "TANKS", "PIPES", "VALVES", "PATTERNS", "OPTIONS"]
    return "".join(f"[{section}]\n" + "\n".join(lines[section]) + "\n" for section in order)
