"""One module for each command: its arguments and help. What does the work is imported only when it runs."""
