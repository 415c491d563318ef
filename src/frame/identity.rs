//! What a device says of itself, in reply to functions 43 and 17 (Modbus Application Protocol 1.1b3, 6.21 and 6.13).

use std::collections::BTreeMap;
use std::fmt;

use super::layout::Layouts;
use super::request::Request;
use crate::text::{self, hex};

const OBJECT_NAMES: [&str; 7] =
    ["vendor", "product", "revision", "url", "product_name", "model", "application"];
const PRODUCT: u8 = 1;
/// Fewer printable bytes in a row may be a number.
const SHORTEST_TEXT: usize = 3;

/// Texts, by the standard's object numbers.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Identity(pub BTreeMap<u8, String>);

impl Identity {
    /// For the basic objects, from this one on.
    pub fn request(first_object: u8) -> Request {
        Request::verbatim(vec![43, 14, 1, first_object], &Layouts::default())
    }

    pub fn server_id_request() -> Request {
        Request::verbatim(vec![17], &Layouts::default())
    }

    /// The object at which a reply to `request` says to go on.
    pub fn continues_at(pdu: &[u8]) -> Option<u8> {
        if let [43, 14, _, _, 0xFF, next, ..] = *pdu { Some(next) } else { None }
    }

    pub fn in_reply(pdu: &[u8]) -> Option<Self> {
        let mut objects = BTreeMap::new();
        match pdu {
            // Devices get the count of objects wrong, so it is not used.
            [43, 14, _, _, _, _, _, listed @ ..] => {
                let mut listed = listed;
                while let [id, length, rest @ ..] = listed {
                    let Some((value, after)) = rest.split_at_checked((*length).into()) else {
                        break;
                    };
                    objects.insert(
                        *id,
                        String::from_utf8_lossy(value).trim_matches(['\0', ' ']).to_owned(),
                    );
                    listed = after;
                }
            }
            // Its form is the maker's own.
            [17, _, data @ ..] => {
                let texts = data
                    .split(|byte| !(b' '..=b'~').contains(byte))
                    .filter(|run| run.len() >= SHORTEST_TEXT);
                let words =
                    Vec::from_iter(texts.map(|run| String::from_utf8_lossy(run.trim_ascii())))
                        .join(" ");
                objects.insert(PRODUCT, if words.is_empty() { hex::spaced(data) } else { words });
            }
            _ => {}
        }
        objects.retain(|_, value| !value.is_empty());
        (!objects.is_empty()).then_some(Self(objects))
    }

    /// The three basic objects, even if it lacks them, and then any others.
    pub fn fields(&self) -> impl Iterator<Item = (String, Option<&str>)> {
        let ids = (0..3).chain(self.0.range(3..).map(|(id, _)| *id));
        ids.map(|id| {
            let name = OBJECT_NAMES
                .get(usize::from(id))
                .map_or(format!("object_{id}"), |name| (*name).into());
            (name, self.0.get(&id).map(String::as_str))
        })
    }
}

impl fmt::Display for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let stated = self
            .fields()
            .filter_map(|(name, value)| Some(format!("{} {}", name.replace('_', " "), value?)));
        f.write_str(&text::printable(&text::list(stated)))
    }
}

impl serde::Serialize for Identity {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.fields())
    }
}
