"""The likelihood of a step at every cut."""
