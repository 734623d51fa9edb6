"""The kernels on ordinary PDUs of any batch size, for modems other than this link."""
