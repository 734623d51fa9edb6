"""All that leans on private parts of GNU Radio or CPython."""
