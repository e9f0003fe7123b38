"""A mixed model and its fit, as records, with their predictions, notes and summary."""
