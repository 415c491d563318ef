//! Asking who is there, for a scan.

use super::arrivals::Heard;
use super::error::ReplyError;
use super::master::Bus;
use super::target::Target;
use crate::frame::Request;
use crate::transport::PortError;

impl Bus {
    /// Sends a read once and tells who was heard from, without trusting any data.
    pub async fn probe(&mut self, target: &Target, request: &Request) -> Result<Heard, PortError> {
        self.link.arrivals.senders.clear();
        let quiet = self.link.await_quiet(target).await?;
        let mut heard = Heard { garbled: !quiet, ..self.link.take_heard() };
        if quiet {
            let reused = self.link.channel.replies > 0;
            self.try_once(target, request).await?;
            // A gateway may have closed an old connection, or be ignoring a fresh one.
            let is_first =
                std::mem::replace(&mut self.probed_connection, self.link.channel.connections)
                    != self.link.channel.connections;
            let may_be_lost = match self.link.arrivals.reply_error {
                Some(ReplyError::HungUp) => reused,
                Some(ReplyError::Silence) => is_first && !reused && self.port().is_gateway(),
                _ => false,
            };
            if may_be_lost && self.link.await_quiet(target).await? {
                self.try_once(target, request).await?;
            }
            let arrivals = &self.link.arrivals;
            let misfit = matches!(arrivals.reply_error, Some(ReplyError::WrongShape(_)));
            heard.misfit = arrivals.reply_error.clone().filter(|reply_error| match reply_error {
                ReplyError::OtherAddress(frame) => request.shape().is_answered_by(&frame.pdu),
                other => {
                    matches!(other, ReplyError::OtherTransaction(..) | ReplyError::BadHeader(_))
                }
            });
            heard.lags = arrivals.reply_error == Some(ReplyError::Late);
            let own_sign =
                (arrivals.echo_or_reply || misfit).then_some((target.address, target.crc.order()));
            if !arrivals.reply_error.as_ref().is_some_and(ReplyError::is_absence) {
                // A second device on the address would answer just after the first.
                self.link.await_quiet(target).await?;
            }
            let after = self.link.take_heard();
            heard.garbled = after.garbled && !misfit && heard.misfit.is_none();
            heard.senders.extend(
                own_sign.filter(|own| !after.senders.iter().any(|sender| sender.0 == own.0)),
            );
            heard.senders.extend(after.senders);
        }
        Ok(heard)
    }
}
