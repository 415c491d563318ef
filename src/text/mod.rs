//! Text as people type and save it. Knows nothing of Modbus.

pub mod duration;
mod encoding;
pub mod file;
pub mod hex;
mod keywords;
mod kind;
mod mend;
pub mod moment;
mod numbers;
mod pairs;
mod phrases;
mod source;
mod suggest;

pub(crate) use keywords::{deserialize_from_str, keywords};
pub use kind::Kind;
pub use numbers::{decimal, integer};
pub use pairs::Pairs;
pub use phrases::{
    counted, list, printable, ranges, runs, sentence, shell_word, shortened, steers_terminal,
    toml_string,
};
pub use source::{Source, parsed, spelled};
pub use suggest::{did_you_mean, suggest_or_list};
