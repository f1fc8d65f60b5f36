"""One patient after another: where visits come from, and where unsent ones are kept."""
