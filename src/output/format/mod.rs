//! The forms that output takes.

pub mod document;
pub mod influx;
pub mod json;
pub mod prometheus;
pub mod rows;
pub mod table;
pub mod template;
