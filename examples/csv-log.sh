#!/usr/bin/env bash
# Appends to a CSV log, which keeps its one header across restarts. Give the same points each time.
#   examples/csv-log.sh pump.csv -p /dev/ttyUSB0 -d pump-inverter --interval 10s
set -euo pipefail
log=$1
shift

rtuctl -f csv poll "$@" | {
    IFS= read -r header
    [ -s "$log" ] || echo "$header"
    cat
} >>"$log"
