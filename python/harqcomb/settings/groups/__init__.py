"""The fields of `Settings`, a group to a module, each with the rules on its values."""
