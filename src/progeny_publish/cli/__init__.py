"""Click commands, prompts and terminal output."""
