"""Making sure of the patient on the page, and taking a wrong one's copies back."""
