//! Named codes: choices, flags and sentinel values.

use std::collections::BTreeMap;

#[derive(Debug, Clone, Default, PartialEq, Eq, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Item {
    pub label: String,
    /// What the device's own panel calls it.
    pub code: Option<String>,
    pub message: Option<String>,
    pub hint: Option<String>,
    /// Overrides the point's `faults`.
    pub fault: Option<bool>,
}

impl Item {
    /// In plain words.
    pub fn message(&self) -> String {
        self.message.clone().unwrap_or_else(|| self.label.replace('_', " "))
    }
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct List {
    pub items: BTreeMap<i128, Item>,
    /// Whether any item is marked as a fault.
    pub marks_faults: bool,
}

impl List {
    pub fn get(&self, number: i128) -> Option<&Item> {
        self.items.get(&number)
    }

    pub fn choice_label(&self, code: i128) -> String {
        self.get(code).map_or_else(|| format!("unknown_{code}"), |item| item.label.clone())
    }

    pub fn flag_label(&self, bit: i128) -> String {
        self.get(bit).map_or_else(|| format!("bit_{bit}"), |item| item.label.clone())
    }

    /// The number for a label or a panel code, in any letter case.
    pub fn find(&self, typed: &str) -> Option<i128> {
        let label = typed.replace([' ', '-'], "_");
        let by_label = self.items.iter().find(|(_, item)| item.label.eq_ignore_ascii_case(&label));
        let is_code =
            |item: &Item| item.code.as_ref().is_some_and(|c| c.eq_ignore_ascii_case(typed));
        by_label.or_else(|| self.items.iter().find(|(_, item)| is_code(item))).map(|(n, _)| *n)
    }

    pub fn labels(&self) -> impl Iterator<Item = &str> {
        self.items.values().map(|item| item.label.as_str())
    }
}

/// The numbers of the bits that are set, lowest first.
pub fn set_bits(word: i128) -> impl Iterator<Item = i128> {
    (0..64).filter(move |bit| word >> bit & 1 == 1)
}
