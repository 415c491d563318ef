#!/usr/bin/env bash
# Publishes each record of a site as one JSON message. Run one for each site.
#   examples/mqtt.sh site.toml -h broker.local -t sites/harbour -q 1
set -euo pipefail
site=$1
shift

rtuctl poll --site "$site" -f json | mosquitto_pub --stdin-line "$@"
