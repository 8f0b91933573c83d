"""Reads data files as loggers and spreadsheets save them."""

from heatinv.io.datafile.channel import Channel
from heatinv.io.datafile.log import Log, read_log
from heatinv.io.datafile.sheet import Sheet, read_table
from heatinv.io.datafile.text import decode_text, spreadsheet_text

__all__ = ["Channel", "Log", "Sheet", "decode_text", "read_log", "read_table", "spreadsheet_text"]
