"""The hard threshold model: its records, fit, predictions and summary."""
