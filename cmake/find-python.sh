#!/bin/sh
# Prints the first Python that imports GNU Radio, or fails. MULTIBAND_PYTHON goes first.
IFS=:
for candidate in ${MULTIBAND_PYTHON:-} $(printf '%s/python3:' $PATH) /usr/bin/python3; do
    [ -x "$candidate" ] &&
        "$candidate" -c 'import sys; from gnuradio import gr; print(sys.executable)' 2>/dev/null &&
        exit 0
done
exit 1
