"""A graded layer's conductivity or heat capacity from its surface temperature.

The source is doi 10.18500/1816-9791-2019-19-4-409-423.
"""

from validation.graded import algebraization, forward, fredholm

ROWS = [*forward.ROWS, *algebraization.ROWS, *fredholm.ROWS]
