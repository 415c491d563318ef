//! Whether anything at all is at an address.

use super::model::Device;
use crate::bus::{Bus, CAUTIOUS_SILENCE, Crc};
use crate::error::Result;
use crate::frame::{CrcOrder, Request, Span, Table};

impl Device {
    /// Behind Modbus TCP, finds out whether unit 0 is a device. If it does not answer, a write to
    /// it is a broadcast.
    pub async fn look_for_unit_zero(&self, bus: &mut Bus) -> Result<()> {
        if bus.is_modbus_tcp() && bus.is_broadcast(&self.target) {
            bus.probe(&self.target, &self.target.ping_request()).await?;
        }
        Ok(())
    }

    /// Any kind of device may be there, so it is asked in several ways.
    pub async fn anything_answers(&self, bus: &mut Bus) -> Result<bool> {
        let [holding, input] =
            [Table::Holding, Table::Input].map(|table| Request::read(Span::single(table, 0)));
        let (own, order) = (&self.target.ping_request(), self.target.crc.order());
        let mut probe = self.target.clone();
        probe.silence = probe.silence.max(CAUTIOUS_SILENCE);
        let mut garbled = 0;
        let mut questions =
            vec![(own, order), (&holding, CrcOrder::Little), (&input, CrcOrder::Little)];
        // A Modbus TCP gateway makes the CRC, and the second try, itself.
        if !bus.is_modbus_tcp() {
            questions.extend([(&holding, CrcOrder::Big), (own, order)]);
            questions.extend(self.target.crc.is_open().then_some((own, order.reversed())));
        }
        for (request, order) in questions {
            probe.crc = Crc::Known(order);
            let heard = bus.probe(&probe, request).await?;
            garbled += usize::from(heard.garbled);
            if garbled > 1 || heard.senders.iter().any(|(sender, _)| *sender == probe.address) {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
