"""The `xfpl` command. `main` parses the `arguments`, and runs one of `series` or `mapping`."""
