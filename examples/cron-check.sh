#!/usr/bin/env bash
# Silent while all is well, so cron sends mail only for a fault or a device that does not answer.
#   */10 * * * * /usr/local/bin/cron-check.sh -p /dev/ttyUSB0 -d kiltech
set -u
PATH=$PATH:/usr/local/bin

report=$(rtuctl faults --check --last 3 "$@" 2>&1)
status=$?
[ "$status" -eq 0 ] || echo "$report"
exit "$status"
