"""Case files, loggers' files and result folders."""
