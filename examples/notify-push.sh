#!/bin/sh
# For `rtuctl poll --notify`: posts each event in words to a push service, such as an ntfy topic.
# A failure here makes rtuctl try again.
printf '%s' "$RTUCTL_MESSAGE" |
    curl --silent --show-error --fail --max-time 20 --output /dev/null --data-binary @- "${NOTIFY_URL:?set NOTIFY_URL to the address to post to}"
