"""The package's version. Raise it with any change to what a seed's simulation counts."""

__version__ = "0.2.0"
