"""The turbo codes of UMTS and IEEE 802.16e."""
