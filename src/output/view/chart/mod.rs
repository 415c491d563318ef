//! Charts of recorded values, for a terminal and as SVG.

mod model;
mod svg;
mod terminal;

pub use model::Chart;
pub use svg::{SVG_COLUMNS, bare_svg, legend, svg};
pub use terminal::terminal_columns;
