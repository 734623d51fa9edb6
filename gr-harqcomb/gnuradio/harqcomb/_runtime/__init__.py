"""All that leans on private parts of GNU Radio or CPython. Importing it checks that they exist."""

from gnuradio.harqcomb._runtime.versions import check_versions

check_versions()
