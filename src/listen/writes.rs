//! Which of the master's acknowledged writes are news, and what each one changed.

use std::collections::HashMap;
use std::time::Duration;

use jiff::Timestamp;

use super::values::Values;
use crate::device::Device;
use crate::frame::Span;
use crate::monitor::MasterWrite;
use crate::profile::Raw;
use crate::text::hex;

/// Many masters write the same value in every cycle. Of repeats within this time, only the first that changes anything is news.
const REPEAT: Duration = Duration::from_secs(60);
const MOST_SUBJECTS: usize = 4096;

#[derive(Clone, PartialEq)]
enum Content {
    /// Its own bits, whatever else its register holds.
    Point(Option<Raw>),
    Registers(Vec<u8>),
}

#[derive(Default)]
pub struct Writes {
    /// What was last written to each subject, when, and whether a repeat of it has been news.
    last: HashMap<String, (Content, Duration, bool)>,
}

impl Writes {
    pub fn hear(
        &mut self,
        device: &Device,
        values: &mut Values,
        (span, data): (Span, &[u8]),
        at: Duration,
    ) -> Vec<MasterWrite> {
        let (profile, protocol, time) =
            (&device.profile, &device.profile.protocol, Timestamp::now());
        let plain = |subject: String, message| MasterWrite { time, subject, message, value: None };
        if [protocol.unlock, protocol.commit].iter().flatten().any(|(fixed, _)| *fixed == span) {
            return Vec::new();
        }
        let is_sent = |multiple| crate::frame::Request::write(span, data, multiple);
        let action = profile
            .actions
            .iter()
            .find(|action| [is_sent(false), is_sent(true)].contains(&action.request));
        if let Some(name) = action.map(|action| &action.name) {
            let is_news = self.is_news(name, Content::Registers(data.to_vec()), true, at);
            return Vec::from_iter(
                is_news.then(|| plain(name.clone(), format!("The master ran {name}"))),
            );
        }
        let mut points = profile.ids_where(|point| span.contains(point.span));
        if points.iter().any(|&id| profile[id].is_writable()) {
            points.retain(|&id| profile[id].is_writable());
        }
        if points.is_empty() {
            let may_be_secret =
                profile.points.iter().any(|point| point.secret && point.span.overlaps(span));
            let shown = if may_be_secret { "a hidden value".into() } else { hex::spaced(data) };
            let is_news =
                self.is_news(&span.to_string(), Content::Registers(data.to_vec()), false, at);
            return Vec::from_iter(
                is_news.then(|| {
                    plain(span.to_string(), format!("The master wrote {shown} to {span}"))
                }),
            );
        }
        let before = values.snapshot();
        let mut after = before.clone();
        profile.absorb(&mut after, &points, span, data);
        let mut news = Vec::new();
        for id in points {
            let point = &profile[id];
            let was_other = before.get(id).is_some_and(|old| Some(old) != after.get(id));
            if before.get(id) != after.get(id) {
                values.note_write(id);
            }
            if !self.is_news(&point.name, Content::Point(after.get(id).cloned()), was_other, at) {
                continue;
            }
            let [old, new] = [&before, &after]
                .map(|snapshot| profile.exact_reading(id, snapshot, &device.options));
            let message = format!("The master set {}", point.title());
            news.push(match new.value.problem() {
                _ if point.secret => plain(point.name.clone(), message),
                Some(problem) => {
                    let bytes = hex::spaced(span.slice(data, point.span).unwrap_or(data));
                    plain(point.name.clone(), format!("{message} to hex {bytes} ({problem})"))
                }
                None => {
                    let from = if was_other && old.value.problem().is_none() {
                        format!(" from {}", old.with_unit())
                    } else {
                        String::new()
                    };
                    let write = plain(
                        point.name.clone(),
                        format!("{message}{from} to {}", new.with_unit()),
                    );
                    MasterWrite { value: Some((point.name.clone(), new.value, new.unit)), ..write }
                }
            });
        }
        news
    }

    /// The same write again is news only if it `has_effect`, and the master does not keep repeating it.
    fn is_news(&mut self, subject: &str, content: Content, has_effect: bool, at: Duration) -> bool {
        if self.last.len() == MOST_SUBJECTS {
            self.last.clear();
        }
        let same = self.last.get(subject).filter(|(old, ..)| *old == content);
        let is_told =
            same.is_some_and(|(_, then, is_told)| *is_told && at.saturating_sub(*then) <= REPEAT);
        let is_repeat = same.is_some();
        self.last.insert(subject.to_owned(), (content, at, is_repeat && (is_told || has_effect)));
        !is_repeat || has_effect && !is_told
    }
}
