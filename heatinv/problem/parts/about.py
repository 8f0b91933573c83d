"""What the report says of the test itself."""

import datetime
from dataclasses import KW_ONLY
from typing import Annotated, Any

from pydantic import BeforeValidator

from heatinv.problem.record import record


def _as_text(value: Any) -> Any:
    """TOML reads a date, or a test's number, as such when it stands without quotes."""
    return str(value) if isinstance(value, datetime.date) or type(value) is int else value


Text = Annotated[str, BeforeValidator(_as_text)]


@record
class About:
    """The table [test]. Nothing in it changes a number.

    Args:
        number: The test's number or code.
        author: Who ran or evaluated it.
        date: When it was run.
        notes: Anything else, as plain text.
    """

    _: KW_ONLY
    number: Text = ""
    author: str = ""
    date: Text = ""
    notes: str = ""
