#!/bin/sh
# For `rtuctl poll --notify`: mails each event. It needs a working `mail`, as from msmtp-mta and bsd-mailx.
# A failure here makes rtuctl try again.
printf '%s\n' "$RTUCTL_MESSAGE" | mail -E -s "$(printf '%.100s' "$RTUCTL_MESSAGE")" "${NOTIFY_TO:?set NOTIFY_TO to a mail address}"
