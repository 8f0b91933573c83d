"""What an unknown is expected to look like before the readings are seen."""
