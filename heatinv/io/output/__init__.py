"""The files and the words in which a Result reaches its user."""
