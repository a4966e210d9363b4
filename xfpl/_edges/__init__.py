"""The top layer: the accessor, the command, files, plots and the report."""
