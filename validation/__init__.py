"""Published figures against those that heatinv reaches. Run `python -m validation`; see docs/validation.md.

No reading here comes from heatinv: each is a closed form or the work of an independent, finer discretisation.
"""

from validation import graded, plate, rod, strip, transient
from validation.rows import Row

SECTIONS: dict[str, list[Row]] = {
    "graded": graded.ROWS,
    "transient": transient.ROWS,
    "rod": rod.ROWS,
    "strip": strip.ROWS,
    "plate": plate.ROWS,
}
