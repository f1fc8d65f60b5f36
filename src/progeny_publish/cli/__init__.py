"""Click commands, prompts and terminal output."""

import gc

# Nearly all objects are made while libraries load, and live to the end, so a search for cycles finds little.
# This comes before the first of those imports. Programs that use the Python API never import this package.
gc.set_threshold(30_000)
