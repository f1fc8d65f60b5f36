"""The flow and its steps: the plan, the sender, destinations, the journal and the hot folder."""
