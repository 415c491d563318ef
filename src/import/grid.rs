//! Rows of cells, from text with any separator.

use crate::error::{Error, Result};

pub const MOST_ROWS: usize = 100_000;
pub const MOST_COLUMNS: usize = 100;
const LONGEST_CELL: usize = 2000;
const SEPARATORS: [u8; 4] = *b"\t;,|";
/// Enough to get past any title.
const SAMPLE_ROWS: usize = 200;

#[derive(Debug, Clone, Default)]
pub struct Row {
    pub line: usize,
    pub cells: Vec<String>,
}

impl Row {
    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", String::as_str)
    }

    pub fn filled(&self) -> impl Iterator<Item = &str> {
        self.cells.iter().map(String::as_str).filter(|cell| !cell.is_empty())
    }
}

#[derive(Debug, Clone, Default)]
pub struct Sheet {
    pub name: String,
    /// Those that have anything in them.
    pub rows: Vec<Row>,
}

/// Without what word processors and spreadsheets add to it.
pub fn tidy(cell: &str) -> String {
    let plain = |c: char| match c {
        '−' | '–' | '‑' => Some('-'),
        '\u{200b}' | '\u{feff}' | '\u{200e}' | '\u{200f}' => None,
        '\u{ff01}'..='\u{ff5e}' => char::from_u32(u32::from(c) - 0xfee0),
        _ => Some(if c.is_whitespace() { ' ' } else { c }),
    };
    let text: String = cell.trim().chars().take(LONGEST_CELL).filter_map(plain).collect();
    // Markdown's bold, code and line break.
    let text = text.replace("**", "").replace('`', "").replace("<br>", " ");
    let text = text.trim();
    let quoted = ["=\"", "\""].iter().find_map(|start| {
        text.strip_prefix(start)?.strip_suffix('"').filter(|inner| !inner.contains('"'))
    });
    quoted.unwrap_or(text.strip_prefix('\'').unwrap_or(text)).trim().to_owned()
}

pub fn too_many_rows() -> Error {
    Error::invalid("it is over the limit of 100,000 rows")
}

fn rows(text: &str, separator: u8, has_quotes: bool) -> impl Iterator<Item = Row> {
    let mut reader = csv::ReaderBuilder::new();
    let reader = reader
        .delimiter(separator)
        .quoting(has_quotes)
        .has_headers(false)
        .flexible(true)
        .from_reader(text.as_bytes());
    reader.into_records().map_while(std::result::Result::ok).map(move |record| {
        // A record's position is before any empty lines that precede it.
        let (line, byte) = record
            .position()
            .map_or((0, 0), |position| (position.line() as usize, position.byte() as usize));
        let skipped = text.as_bytes().iter().skip(byte).take_while(|byte| **byte == b'\n').count();
        Row { line: line + skipped, cells: record.iter().take(MOST_COLUMNS).map(tidy).collect() }
    })
}

/// Neither empty, nor the line under a Markdown header.
fn has_content(row: &Row) -> bool {
    row.filled().any(|cell| cell.contains(|c| !"-:= ".contains(c)))
}

/// A quoted cell may hold line breaks, but a stray quote takes whole rows into its cell. Those are read line by line.
fn free_swallowed(text: &str, separator: u8, read: Vec<Row>) -> Vec<Row> {
    let lines = Vec::from_iter(text.lines());
    let count = |line: &str, wanted: u8| line.bytes().filter(|byte| *byte == wanted).count();
    let mut counts =
        Vec::from_iter(lines.iter().map(|line| count(line, separator)).filter(|count| *count > 0));
    counts.sort_unstable();
    let usual = counts.get(counts.len() / 2).copied().unwrap_or(1);
    let ends = Vec::from_iter(read.iter().skip(1).map(|next| next.line).chain([lines.len() + 1]));
    let mut freed = Vec::new();
    for (row, end) in read.into_iter().zip(ends) {
        let own = lines.get(row.line.saturating_sub(1)..end.saturating_sub(1)).unwrap_or_default();
        let is_open = own.iter().map(|line| count(line, b'"')).sum::<usize>() % 2 == 1;
        if !is_open
            && own
                .iter()
                .filter(|line| {
                    count(line, separator) >= usual && line.contains(char::is_alphanumeric)
                })
                .count()
                < 2
        {
            freed.push(row);
            continue;
        }
        for (text, line) in own.iter().zip(row.line..) {
            let alone = rows(text, separator, count(text, b'"') % 2 == 0);
            freed.extend(alone.map(|row| Row {
                line,
                cells: row.cells.iter().map(|cell| cell.trim_start_matches('"').into()).collect(),
            }));
        }
    }
    freed
}

/// The separator is the one that gives the most cells, of those with which it `makes_sense`.
pub fn parse(text: &str, makes_sense: impl Fn(&[Row]) -> bool) -> Result<Sheet> {
    // In Markdown, this is a bar within a cell.
    let text = &text.replace("\\|", "/");
    let merit = |separator: &u8| {
        let sample: Vec<Row> =
            rows(text, *separator, true).filter(has_content).take(SAMPLE_ROWS).collect();
        (makes_sense(&sample), sample.iter().map(|row| row.cells.len()).sum::<usize>())
    };
    let separator = SEPARATORS.into_iter().max_by_key(merit).unwrap_or(b',');
    let read = Vec::from_iter(rows(text, separator, true).filter(has_content).take(MOST_ROWS + 1));
    if read.len() > MOST_ROWS {
        return Err(too_many_rows());
    }
    let mut rows = free_swallowed(text, separator, read);
    rows.retain(has_content);
    if rows.len() > MOST_ROWS {
        Err(too_many_rows())
    } else {
        Ok(Sheet { name: String::new(), rows })
    }
}
