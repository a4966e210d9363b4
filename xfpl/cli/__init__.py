"""The `xfpl` command. `main` parses the `arguments`, and runs the module of one command."""
