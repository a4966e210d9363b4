"""The flags of each command. These modules load no heavy library, so `--help` is quick."""
