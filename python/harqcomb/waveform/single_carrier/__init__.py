"""Single-carrier blocks with a training sequence in place of a prefix (Yamamoto et al. 2012)."""
