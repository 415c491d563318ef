//! What each fuzz target in `fuzz/` does with its input. It is built only for fuzzing and for tests.

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use crate::frame::{CrcOrder, Identity, Piece, Role, Splitter, pdu_of};
use crate::import::{Base, Choices, Direction, Radix};
use crate::profile::{Profile, layouts_of};
use crate::sniff::{Conversation, Namer, capture};

pub use crate::bus::fuzz::{hand_over_note, rtu_replies, tcp_replies};
pub use crate::serve::fuzz as tcp_requests;

static PROFILES: LazyLock<Vec<Arc<Profile>>> = LazyLock::new(|| {
    crate::catalog::listings().iter().flat_map(|listing| listing.load()).collect()
});

/// Every byte comes back once and in order, and every frame has a valid CRC.
pub fn splitter(input: &[u8]) {
    let Some((size, stream)) = input.split_first() else { return };
    let layouts = layouts_of(PROFILES.iter().map(Arc::as_ref));
    let mut splitter = Splitter::new(layouts.clone());
    let mut pieces = Vec::from_iter(
        stream.chunks(usize::from(*size) + 1).flat_map(|chunk| splitter.push(chunk)),
    );
    pieces.extend(splitter.flush());
    let mut given_back = Vec::new();
    for piece in pieces {
        let (Piece::Frame(bytes, _) | Piece::Noise(bytes)) = &piece;
        assert!(matches!(piece, Piece::Noise(_)) || CrcOrder::of(bytes).is_some());
        given_back.extend(bytes.iter().copied());
    }
    assert_eq!(given_back, stream);
    // Random bytes seldom have a valid CRC, so what reads a frame gets them directly too.
    for role in [Role::Request, Role::Reply] {
        let _ = layouts.explain(pdu_of(stream), role).to_string();
    }
    let _ = Identity::in_reply(stream).map(|identity| identity.to_string());
}

/// A capture file, and what `sniff` and `decode` make of its bytes.
pub fn capture(input: &[u8]) {
    let lines = crate::text::file::lines(input).map(|line| Ok(line.unwrap_or_default()));
    let Ok(replay) = capture::Replay::of("capture".as_ref(), lines) else { return };
    let devices = PROFILES.iter().take(4).flat_map(|profile| {
        crate::device::Device::new(Arc::clone(profile), None, &Default::default())
    });
    let layouts = layouts_of(PROFILES.iter().map(Arc::as_ref));
    let mut conversation =
        Conversation::new(layouts, Namer::for_devices(devices), Duration::from_secs(1));
    for (at, bytes) in replay.chunks().flatten() {
        conversation.tick(at);
        conversation.hear(&bytes, at);
        conversation.explain(&bytes);
    }
    conversation.finish();
}

/// The first two bytes pick a point. What it takes as a value, it stores unchanged.
pub fn typed_value(input: &[u8]) {
    let [profile, point, typed @ ..] = input else { return };
    let (points, typed) =
        (&PROFILES[usize::from(*profile) % PROFILES.len()].points, String::from_utf8_lossy(typed));
    let codec = &points[usize::from(*point) % points.len()].codec;
    if let Ok(value) = codec.parse(&typed) {
        let stored = codec.storage.unpack(&codec.storage.pack(&value.raw, &[]));
        assert_eq!(codec.decode(&stored).to_string(), codec.decode(&value.raw).to_string());
    }
    let _ = (
        typed.parse::<crate::text::duration::Period>(),
        typed.parse::<crate::text::moment::Moment>(),
    );
    let _ = (typed.parse::<crate::frame::AddressList>(), crate::text::hex::parse(&typed));
}

/// The first byte picks the flags. A list is refused, or gives a profile that loads.
pub fn register_list(input: &[u8]) {
    let Some((flags, text)) = input.split_first() else { return };
    let choices = Choices {
        table: Some(crate::frame::Table::Holding),
        addresses: Some(Base::ALL[usize::from(flags % 3)]),
        scale: Some(if flags & 4 == 0 { Direction::Multiply } else { Direction::Divide }),
        radix: (flags & 8 == 0).then_some(Radix::Decimal),
        writable: flags & 16 != 0,
        ..Choices::default()
    };
    // A file with a NUL is refused before it gets here.
    let text = String::from_utf8_lossy(text).replace(['\0', '\r'], "");
    if let Err(error) = crate::import::import_text(&text, &choices) {
        assert!(!error.to_string().contains("the imported profile"), "{error}");
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    type Target = fn(&[u8]);

    /// `tests/fuzz-seeds` has a start for each target, and every input that has ever made one fail.
    #[test]
    fn every_seed_passes_its_target() {
        let targets: [(&str, Target); 8] = [
            ("capture", capture),
            ("hand_over_note", hand_over_note),
            ("register_list", register_list),
            ("rtu_replies", rtu_replies),
            ("splitter", splitter),
            ("tcp_replies", tcp_replies),
            ("tcp_requests", tcp_requests),
            ("typed_value", typed_value),
        ];
        for (name, target) in targets {
            let folder = std::path::Path::new(env!("CARGO_MANIFEST_DIR"))
                .join("tests/fuzz-seeds")
                .join(name);
            let seeds = folder
                .read_dir()
                .unwrap()
                .flatten()
                .map(|entry| target(&std::fs::read(entry.path()).unwrap()));
            assert!(seeds.count() > 0, "{name}");
        }
    }
}
