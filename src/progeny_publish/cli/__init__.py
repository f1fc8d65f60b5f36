"""Click commands, prompts and terminal output."""

import gc

# Nearly all objects are made while libraries load, and live to the end, so a search for cycles finds little.
# The threshold is raised before the first of those imports. The Python API never imports this package.
gc.set_threshold(30_000)
