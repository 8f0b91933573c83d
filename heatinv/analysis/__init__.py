"""What follows from a fit: bands, surface tables, diagnostics, and the record of a result."""
