"""The bottom layer: NumPy arrays in and out, with no labels and no files."""
