"""The pipeline (plan, prepare ahead, deliver), the journal and the hot folder."""
