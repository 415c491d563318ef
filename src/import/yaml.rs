//! YAML as a tree that knows its lines. An alias shares its node, and counts as its whole size.

use std::collections::HashMap;
use std::rc::Rc;

use saphyr_parser::{Event, Parser, ScalarStyle};

use crate::error::{Error, Result};

/// With every alias written out, and a node counted as at least this many bytes.
const LARGEST: usize = 32 * 1024 * 1024;
const NODE_SIZE: usize = 32;
const DEEPEST: usize = 64;

#[derive(Debug)]
pub enum Content {
    Text(String),
    /// Such as `!secret port`, whose value is not in this file.
    Elsewhere(String),
    List(Vec<Rc<Node>>),
    /// Keys and values in turn.
    Map(Vec<Rc<Node>>),
}

#[derive(Debug)]
pub struct Node {
    pub line: usize,
    pub content: Content,
    /// It is text, even if it looks like a number.
    pub is_quoted: bool,
    size: usize,
    depth: usize,
}

impl Node {
    pub fn text(&self) -> Option<&str> {
        if let Content::Text(text) = &self.content { Some(text) } else { None }
    }

    /// A list's items. Anything else is a list of itself, unless it is empty.
    pub fn items(&self) -> Vec<&Self> {
        match &self.content {
            Content::List(items) => items.iter().map(Rc::as_ref).collect(),
            Content::Text(_) if self.is_null() => Vec::new(),
            _ => vec![self],
        }
    }

    pub fn is_null(&self) -> bool {
        self.text().is_some_and(|text| ["", "~", "null"].contains(&text))
    }

    /// A map's own entries.
    pub fn entries(&self) -> impl DoubleEndedIterator<Item = (&str, &Self)> {
        let pairs = if let Content::Map(nodes) = &self.content { &nodes[..] } else { &[] };
        pairs.chunks_exact(2).filter_map(|pair| Some((pair[0].text()?, &*pair[1])))
    }

    /// The last entry with this key, or else the first in what is merged with `<<`.
    pub fn get(&self, key: &str) -> Option<&Self> {
        let mut merged = self
            .entries()
            .filter(|(own, _)| *own == "<<")
            .rev()
            .flat_map(|(_, merged)| merged.items());
        let own = self.entries().rfind(|(own, _)| *own == key).map(|(_, value)| value);
        own.or_else(|| merged.find_map(|map| map.get(key)))
    }

    /// Its own, and those that it merges.
    pub fn keys(&self) -> Vec<&str> {
        let of_entry = |(key, value)| {
            if key == "<<" {
                Self::items(value).into_iter().flat_map(Self::keys).collect()
            } else {
                vec![key]
            }
        };
        self.entries().flat_map(of_entry).collect()
    }

    /// Whether it merges keys from another file.
    pub fn is_partial(&self) -> bool {
        let mut merged =
            self.entries().filter(|(key, _)| *key == "<<").flat_map(|(_, merged)| merged.items());
        merged.any(|map| matches!(map.content, Content::Elsewhere(_)) || map.is_partial())
    }
}

/// The documents, as a list.
pub fn parse(text: &str) -> Result<Rc<Node>> {
    let mut anchors: HashMap<usize, Rc<Node>> = HashMap::new();
    // The collections that are open, each with its line, its anchor and its nodes so far.
    let (mut open, mut total) = (vec![(1, 0, Vec::<Rc<Node>>::new())], 0);
    let too_deep = || Error::invalid("it is nested past the limit of 64 levels");
    for event in Parser::new_from_str(text) {
        let (event, span) = event.map_err(|cause| {
            Error::invalid(format!(
                "line {}: it is not valid YAML: {}",
                cause.marker().line(),
                cause.info()
            ))
        })?;
        let line = span.start.line();
        let (node, anchor, added) = match event {
            Event::SequenceStart(anchor, _) | Event::MappingStart(anchor, _)
                if open.len() <= DEEPEST =>
            {
                open.push((line, anchor, Vec::new()));
                continue;
            }
            Event::SequenceStart(..) | Event::MappingStart(..) => return Err(too_deep()),
            Event::SequenceEnd | Event::MappingEnd => {
                let Some((line, anchor, nodes)) = open.pop() else { break };
                let (size, depth) = nodes.iter().fold((NODE_SIZE, 1), |(size, depth), node| {
                    (size + node.size, depth.max(node.depth + 1))
                });
                let content = if event == Event::MappingEnd {
                    Content::Map(nodes)
                } else {
                    Content::List(nodes)
                };
                (Rc::new(Node { line, content, is_quoted: false, size, depth }), anchor, NODE_SIZE)
            }
            Event::Scalar(text, style, anchor, tag) => {
                let size = text.len().max(NODE_SIZE);
                let content = match tag.filter(|tag| !tag.is_yaml_core_schema()) {
                    Some(tag) => Content::Elsewhere(format!("!{} {text}", tag.suffix)),
                    None => Content::Text(text.trim().to_owned()),
                };
                (
                    Rc::new(Node {
                        line,
                        content,
                        is_quoted: style != ScalarStyle::Plain,
                        size,
                        depth: 0,
                    }),
                    anchor,
                    size,
                )
            }
            Event::Alias(anchor) => {
                let node = anchors.get(&anchor).ok_or_else(|| {
                    Error::invalid(format!("line {line}: this alias is within its own anchor"))
                })?;
                (Rc::clone(node), 0, node.size)
            }
            _ => continue,
        };
        total += added;
        if total > LARGEST || node.depth > DEEPEST {
            return Err(if total > LARGEST {
                Error::invalid("its aliases expand past the limit of 32 MiB")
            } else {
                too_deep()
            });
        }
        anchors.extend((anchor > 0).then(|| (anchor, Rc::clone(&node))));
        open.last_mut().into_iter().for_each(|(.., nodes)| nodes.push(Rc::clone(&node)));
    }
    let documents = open.pop().map(|(.., nodes)| nodes).unwrap_or_default();
    Ok(Rc::new(Node {
        line: 1,
        content: Content::List(documents),
        is_quoted: false,
        size: total,
        depth: 0,
    }))
}
