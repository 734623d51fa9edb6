"""The measurements behind `harqcomb bench`: the product beside its peers, on the same work."""
