"""The fields of `Settings`, a group to a module, with what each needs to have an effect."""
