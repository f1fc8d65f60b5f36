"""Every rule that judges a job, a batch or an object about to be sent."""
