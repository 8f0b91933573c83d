"""Before the test: checking a case, designing its sensors, and rehearsing it on a known truth."""
