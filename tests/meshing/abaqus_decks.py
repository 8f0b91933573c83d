"""Random Abaqus decks whose mesh is known, and damaged ones. scripts/fuzz_abaqus.py tries many more of them."""

import random
import re
import warnings

import numpy as np

from heatinv.plugin import InputError
from heatinv_backends.fenicsx.meshing.cells import corners
from heatinv_backends.fenicsx.meshing.picking import side_vertices
from heatinv_backends.fenicsx.meshing.prepare import prepare
from heatinv_backends.fenicsx.meshing.read_abaqus import read_abaqus

JUNK = [
    *("", "0", "-1", "1", "2", "nan", "inf", "1e999", "1e49", "1e-320", "9" * 18, "9" * 5000, "²", "٣", "1_0", "\0"),
    *('"', ".", "a.b.c", "=", "*", "**", ",", "S6", "S7", "<x>", "I0.1", "I0.hot", "all", "I0.", "generate", "\x0c"),
    *(
        "instance=I0",
        "instance=",
        "elset=all",
        "nset=all",
        "type=NODE",
        "system=C",
        "input=deck.inp",
        "input=.",
        "input",
    ),
    *("type=DC3D20", "type=DC2D3", "type=B32", "type=C3D6", "type=C3D5", "type=MASS", "type=T2D2", "type=DCAX4"),
]
KEYWORDS = [
    *("*Part, name=P", "*End Part", "*Instance, name=I9, part=P", "*End Instance", "*Assembly", "*System", "*Node"),
    *("*Element, type=DC3D8", "*Element, type=B32", "*Elset, elset=all, generate", "*Nset, nset=n, elset=all"),
    *("*Surface, name=hot", "*Surface, name=n, type=node", "*Include", "*Tie", "*Tie\nhot, hot", "*Equation"),
]


class Writer:
    """Writes lines in any of the spellings that Abaqus takes."""

    def __init__(self, chance):
        self.chance = chance
        self.lines = []

    def cased(self, word):
        return self.chance.choice([word, word.upper(), word.lower()])

    def keyword(self, name, /, *flags, **options):
        words = [self.cased(flag) for flag in flags]
        words += [self.cased(key) + self.chance.choice(["=", " = "]) + value for key, value in options.items()]
        self.chance.shuffle(words)
        self.lines.append(self.chance.choice([",", ", ", " ,\t", ",\n"]).join([f"*{self.cased(name)}", *words]))

    def data(self, *values):
        words = [self.number(value) if isinstance(value, float) else str(value) for value in values]
        self.lines.append(self.chance.choice(["", "  "]) + ", ".join(words) + self.chance.choice(["", ",", " "]))
        if self.chance.random() < 0.1:
            self.lines.append(self.chance.choice(["** a comment, *Node", ""]))

    def number(self, value):
        return self.chance.choice([repr(float(value)), f"{value:.16E}", f"{value:.16E}".replace("E", "D")])


def deck(chance):
    """A row of bricks, in one or more placed copies: its text, and the centres of its cells and of the "hot" faces."""
    out = Writer(chance)
    count = chance.randint(1, 4)
    edges = np.cumsum([chance.uniform(0.5, 2) for _ in range(count + 1)])
    points = np.array([(x, y, z) for x in edges for y, z in [(0, 0), (1, 0), (1, 2), (0, 2)]])
    numbers = chance.sample(range(1, chance.choice([50, 10**9])), len(points))
    step = chance.randint(1, 3)
    elements = [7 + step * index for index in range(count)]
    copies = chance.randint(0, 3)  # none: a flat file

    def placing():
        angle = chance.choice([0.0, chance.uniform(-360, 360)])
        cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))
        return (
            np.array([chance.uniform(-1, 1) for _ in range(3)]),
            angle,
            np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]]),
        )

    def nodes():
        out.keyword("Node")
        for index in chance.sample(range(len(points)), len(points)):
            out.data(numbers[index], *points[index])

    def cells():
        out.keyword("Element", type=out.cased("DC3D8"))
        for index, element in enumerate(elements):
            row = [element, *numbers[4 * index : 4 * index + 8]]
            cut = chance.choice([5, 9])
            out.data(*row[:cut])
            if row[cut:]:
                out.data(*row[cut:])

    def element_set():
        generate = chance.choice([None, "generate", "gen"])
        out.keyword("Elset", *[generate] * bool(generate), elset=chance.choice(["all", '"all"']))
        out.data(*([7, chance.choice([elements[-1], 10**12]), step] if generate else elements))

    out.keyword("Heading")
    out.data("a title", "with a comma")
    placed = []
    if copies:
        out.keyword("Part", name="P")
    else:
        shift, _, turn = placing()
        out.keyword("System")
        out.data(*shift, *(shift + 2 * turn[0]))
        out.data(*(shift + turn[0] + turn[1]))
        placed.append(shift + points @ turn)
    for write in chance.sample([nodes, cells, element_set], 3):
        write()
    if copies:
        out.keyword("Surface", name="hot")  # which the assembly's own must not be mixed with
        out.data(elements[0], "S1")
        out.keyword("End Part")
        out.keyword("Assembly", name="A")
    for copy in range(copies):
        shift, angle, turn = placing()
        shift[2] += 10 * copy
        centre = np.array([0.5, 0.25, 0])
        out.keyword("Instance", name=f"I{copy}", part=out.cased("P"))
        out.data(*shift)
        if angle:
            out.data(*centre, 0.5, 0.25, 3.0, angle)
        out.keyword("End Instance")
        placed.append(centre + (points + shift - centre) @ turn)
    out.keyword("Elset", "internal", elset="_last", **{"instance": f"I{copies - 1}"} if copies else {})
    out.data(elements[-1])
    out.keyword("Surface", type="ELEMENT", name="hot")
    out.data(out.cased("_last"), out.cased("S2"))
    centres = [own[4 * index : 4 * index + 8].mean(axis=0) for own in placed for index in range(count)]
    return "\n".join(out.lines), np.array(centres), placed[-1][-4:].mean(axis=0, keepdims=True)


def read(text, folder, newline="\n"):
    """With no net for stray exceptions, and with numerical warnings as errors."""
    (folder / "deck.inp").write_text(text, encoding="utf-8", newline=newline)
    with warnings.catch_warnings(action="error"):
        return prepare(read_abaqus(folder / "deck.inp"), 1.0)


def check_sound(seed, folder):
    chance = random.Random(seed)
    text, centres, hot = deck(chance)
    arrays = read(text, folder, chance.choice(["\n", "\r\n"]))
    np.testing.assert_allclose(arrays.points[arrays.cells[arrays.regions["all"]]].mean(axis=1), centres, atol=1e-9)
    np.testing.assert_allclose(side_vertices(arrays, arrays.boundaries["hot"]).mean(axis=1), hot, atol=1e-9)


def check_damaged(seed, folder):
    """Gives whether the deck was still read."""
    chance = random.Random(seed)
    lines = deck(chance)[0].split("\n")
    for _ in range(chance.randint(1, 3)):
        # Most lines are nodes, so the others are favoured.
        (index,) = chance.choices(range(len(lines)), [1 if line.count(",") in (3, 4) else 4 for line in lines])
        words = re.split(r"([,=])", lines[index])
        words[chance.randrange(len(words))] = chance.choice(JUNK)
        lines[index] = chance.choice(
            [
                "",
                "".join(words),
                "".join(words),
                f"{lines[index]}, {chance.choice(JUNK)}",
                lines[index][: chance.randint(0, len(lines[index]))],
                f"{lines[index]}\n{chance.choice(lines)}",
                f"{chance.choice(KEYWORDS)}\n{lines[index]}",
            ]
        )
    try:
        arrays = read("\n".join(lines), folder)
    except InputError:
        return False
    assert np.isfinite(arrays.points).all()
    assert np.array_equal(np.unique(arrays.cells), np.arange(len(arrays.points)))
    assert (np.diff(np.sort(arrays.cells[:, : len(corners(arrays.shape))])) > 0).all()
    assert np.array_equal(np.unique(np.concatenate(list(arrays.regions.values()))), np.arange(len(arrays.cells)))
    assert all(np.isin(sides, arrays.outer).all() for sides in arrays.boundaries.values())
    return True
