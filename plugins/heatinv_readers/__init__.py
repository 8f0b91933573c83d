"""Readers of the binary formats that loggers and analysis programs write: TDMS, MAT, HDF5 and Parquet."""
