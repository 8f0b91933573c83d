"""The wall of the small cases, as a mesh of one cell."""

ON_A_MESH = 'layers = [{ name = "wall", thickness = 0.01 }]', 'mesh = "one.inp"'
SQUARE = (
    "*NODE\n1, 0, 0\n2, 0.01, 0\n3, 0.01, 0.01\n4, 0, 0.01\n*ELEMENT, TYPE=DC2D4, ELSET=wall\n1, 1, 2, 3, 4\n"
    "*SURFACE, NAME=left\n1, S4\n*SURFACE, NAME=right\n1, S2\n"
)
