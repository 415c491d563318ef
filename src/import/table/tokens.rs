//! Free text as numbers, words and marks.

use rust_decimal::Decimal;

use crate::text;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Token<'a> {
    Number(&'a str),
    Word(&'a str),
    Mark(&'a str),
}

use Token::{Mark, Number, Word};

pub fn tokens(mut text: &str) -> Vec<Token<'_>> {
    let mut tokens = Vec::new();
    loop {
        text = text.trim_start();
        let Some(first) = text.chars().next() else { return tokens };
        let run = |belongs: fn(char) -> bool| text.split(|c| !belongs(c)).next().unwrap_or(text);
        let token = if first.is_ascii_digit() {
            let digits = run(|c| c.is_ascii_digit() || ".,".contains(c));
            Number(digits.split("..").next().unwrap_or(digits).trim_end_matches(['.', ',']))
        } else if first.is_alphabetic() {
            Word(run(char::is_alphanumeric))
        } else if text.starts_with("..") {
            Mark(run(|c| c == '.'))
        } else {
            Mark(&text[..first.len_utf8()])
        };
        let (Number(own) | Word(own) | Mark(own)) = token;
        text = &text[own.len()..];
        tokens.push(token);
    }
}

impl Token<'_> {
    /// Of a number, with either decimal mark.
    pub fn size(&self) -> Option<Decimal> {
        match self {
            Number(number) => text::decimal(&number.replace(',', ".")),
            _ => None,
        }
    }

    pub fn joins_a_range(&self) -> bool {
        matches!(self, Mark(".." | "..." | "~" | "-" | "…") | Word("to" | "bis"))
    }
}

/// Whether `test` holds for the tokens from any one on. It gets the one before them too.
pub fn anywhere(tokens: &[Token], test: impl Fn(Option<Token>, &[Token]) -> bool) -> bool {
    (0..tokens.len()).any(|at| test(tokens[..at].last().copied(), &tokens[at..]))
}

pub fn without_sign<'t, 'a>(tokens: &'t [Token<'a>]) -> &'t [Token<'a>] {
    match tokens {
        [Mark("-" | "+"), rest @ ..] => rest,
        _ => tokens,
    }
}
