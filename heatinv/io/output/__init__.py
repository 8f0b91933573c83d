"""The result folder: its tables, its record, its arrays and a run's checkpoint."""
