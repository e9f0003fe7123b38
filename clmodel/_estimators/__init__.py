"""The public classes. They are thin: each method checks little and calls a function below."""
