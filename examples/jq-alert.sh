#!/usr/bin/env bash
# Prints a line whenever a freezer is warmer than LIMIT, or gives no temperature.
#   examples/jq-alert.sh -15 -p /dev/ttyUSB0 -a 1-4 --interval 30s
set -euo pipefail
limit=$1
shift

rtuctl -d ascon-y39 -f json poll probe_1 "$@" |
    jq --unbuffered --raw-output --argjson limit "$limit" '
        "\(.time) address \(.address): " + (
            if .values.probe_1 == null then .error.message // .errors.probe_1
            elif .values.probe_1 > $limit then "too warm, \(.values.probe_1) \(.units.probe_1)"
            else empty end)'
