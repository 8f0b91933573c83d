"""What a user can ask for: run, simulate, plan and stream. Also the registry and the public Result."""
