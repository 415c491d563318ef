//! Drawing the live screen, at any size.

use std::collections::VecDeque;

use std::time::Duration;

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::style::{Color, Style};
use ratatui::text::{Line, Span};
use ratatui::widgets::{Block, Borders, Paragraph};

use super::state::{Panel, Screen};
use crate::output::Tone;
use crate::output::view::curve::EIGHTHS;
use crate::output::view::faults;
use crate::output::view::readings::{in_full, tone};
use crate::profile::Reading;
use crate::text::{duration::rough, printable};

const LONGEST_NAME: usize = 30;
const VALUE_WIDTH: usize = 30;
const LONGEST_TREND: usize = 60;

impl Screen {
    fn style(&self, tone: Tone) -> Style {
        let coloured = |colour| if self.colour { Style::new().fg(colour) } else { Style::new() };
        match tone {
            Tone::Plain => Style::new(),
            Tone::Heading => Style::new().bold(),
            Tone::Quiet => Style::new().dim(),
            Tone::Good => coloured(Color::Green),
            Tone::Warning => coloured(Color::Yellow),
            Tone::Bad => coloured(Color::Red).bold(),
        }
    }

    pub(super) fn span(&self, tone: Tone, text: &str) -> Span<'static> {
        Span::styled(printable(text).into_owned(), self.style(tone))
    }

    pub fn draw(&mut self, frame: &mut Frame) {
        if self.shows_overview {
            return self.draw_overview(frame);
        }
        let Some(panel) = self.panels.get(self.selected) else { return };
        let area = frame.area();
        let notices = self.notices(panel, area.width.into(), usize::from(area.height / 3).max(1));
        let heights = [u16::from(self.panels.len() > 1), 1, 0, notices.len() as u16 + 1, 1];
        let constraints = heights
            .into_iter()
            .enumerate()
            .map(|(at, rows)| if at == 2 { Constraint::Fill(1) } else { Constraint::Length(rows) });
        let [tabs, title, values, below, footer] = Layout::vertical(constraints).areas(area);

        let (rows, visible) = (panel.readings.len(), usize::from(values.height.saturating_sub(1)));
        let scroll = self.scroll.min(rows.saturating_sub(visible));
        let part = if rows > visible {
            format!("{}-{} of {rows} ", scroll + 1, scroll + visible)
        } else {
            String::new()
        };
        frame.render_widget(self.tabs(tabs.width.into()), tabs);
        frame.render_widget(self.title(panel), title);
        frame.render_widget(
            self.values(panel, scroll, values).block(section(&format!("Values {part}"))),
            values,
        );
        let heading =
            if panel.stale_for().is_some() { "Faults when last read " } else { "Active faults " };
        frame.render_widget(Paragraph::new(notices).block(section(heading)), below);
        frame.render_widget(self.footer(panel), footer);
        self.scroll = scroll;
    }

    pub(super) fn condition(panel: &Panel) -> (Tone, String) {
        match (panel.stale_for(), &panel.error, panel.read_at) {
            (Some(age), ..) => (Tone::Bad, format!("STALE for {}", rough(age))),
            (_, Some(_), _) => (Tone::Bad, "NO DATA".into()),
            (_, _, None) => (Tone::Quiet, "waiting".into()),
            _ => (Tone::Good, "live".into()),
        }
    }

    /// Starts far enough along for the selected device to show.
    fn tabs(&self, width: usize) -> Line<'static> {
        let tab = |(index, panel): (usize, &Panel)| {
            let (tone, mark) = match Self::condition(panel).0 {
                Tone::Bad => (Tone::Warning, "?"),
                _ => panel
                    .faults
                    .gravest()
                    .map_or((Tone::Plain, ""), |severity| (Tone::of(severity), "!")),
            };
            let own_name = *panel.device.name != panel.device.profile.name;
            let name = if own_name {
                panel.device.name.to_string()
            } else {
                format!("{}@{}", panel.device.name, panel.device.target.address)
            };
            let span = self.span(tone, &format!(" {name}{mark} "));
            if index == self.selected { span.patch_style(Style::new().reversed()) } else { span }
        };
        let tabs: Vec<Span> = self.panels.iter().enumerate().map(tab).collect();
        let fits = |first: &usize| {
            tabs[*first..=self.selected].iter().map(Span::width).sum::<usize>() <= width
        };
        let first = (0..self.selected).find(fits).unwrap_or(self.selected);
        Line::from(tabs[first..].to_vec())
    }

    fn title(&self, panel: &Panel) -> Line<'static> {
        let (tone, condition) = Self::condition(panel);
        let who = format!("{} at address {}  ", panel.device.name, panel.device.target.address);
        Line::from(vec![
            self.span(Tone::Heading, &who),
            self.span(tone, &condition),
            self.span(Tone::Quiet, &format!("  {}", panel.line)),
        ])
    }

    fn values(&self, panel: &Panel, scroll: usize, area: Rect) -> Paragraph<'static> {
        let (profile, stale) = (&panel.device.profile, panel.stale_for().is_some());
        let width = usize::from(area.width);
        let names = panel.readings.iter().map(|reading| profile[reading.point].name.len());
        let name_width = names.max().unwrap_or(0).min(LONGEST_NAME);
        let room = width.saturating_sub(name_width + 1);
        let trend_width = room.saturating_sub(VALUE_WIDTH + 1).max(width / 8).min(LONGEST_TREND);
        let row = |(reading, trend): (&Reading, &VecDeque<Option<f64>>)| {
            let point = &profile[reading.point];
            let (value, trend) = if point.secret {
                ("(hidden)".into(), String::new())
            } else {
                (
                    in_full(point, reading)
                        + if panel.faults.unused.contains(&reading.point) {
                            " (not in use)"
                        } else {
                            ""
                        },
                    sparkline(trend, trend_width),
                )
            };
            // Labels and flags have no trend, and need its room.
            let value_width =
                if trend.trim().is_empty() { room } else { room.saturating_sub(trend_width + 1) };
            let (mark, tone, trend_tone) = if stale {
                (" (stale)", Tone::Quiet, Tone::Quiet)
            } else {
                ("", tone(profile, reading), Tone::Good)
            };
            let value = shorten(&printable(&value), value_width.saturating_sub(mark.len())) + mark;
            let value = self.span(tone, &value);
            let gap = " ".repeat(value_width.saturating_sub(value.width()) + 1);
            let name = shorten(&point.name, name_width);
            Line::from(vec![
                format!("{name:name_width$} ").into(),
                value,
                gap.into(),
                self.span(trend_tone, &trend),
            ])
        };
        let rows = panel.readings.iter().zip(&panel.trends).skip(scroll).take(area.height.into());
        Paragraph::new(rows.map(row).collect::<Vec<_>>())
    }

    /// The line's trouble, then the faults, in at most `most` lines.
    fn notices(&self, panel: &Panel, width: usize, most: usize) -> Vec<Line<'static>> {
        let mut texts = Vec::new();
        let is_held_up =
            panel.read_at.is_none_or(|at| at.elapsed() > panel.interval + Duration::from_secs(1));
        texts.extend(
            panel.waiting.clone().filter(|_| is_held_up).map(|waiting| (Tone::Warning, waiting)),
        );
        if let Some(error) = &panel.error {
            texts.push((Tone::Bad, error.to_string()));
            texts.extend(error.help().map(|help| (Tone::Plain, help.to_owned())));
        }
        let (report, is_stale) = (&panel.faults, panel.stale_for().is_some());
        let toned = |tone| if is_stale { Tone::Quiet } else { tone };
        for fault in faults::gravest_first(report) {
            texts.push((toned(Tone::of(fault.severity)), faults::headline(fault)));
            texts.extend(
                fault.urgent.iter().map(|urgent| (toned(Tone::Bad), format!("  {urgent}"))),
            );
        }
        texts.extend(
            report
                .unread
                .iter()
                .map(|(point, reason)| (Tone::Warning, format!("{point}: {reason}"))),
        );
        if texts.is_empty() && panel.read_at.is_some() {
            texts.push((toned(Tone::Good), "None".into()));
        }
        texts.extend(
            panel
                .device
                .profile
                .unit_hint(&panel.readings, &panel.device.options)
                .map(|hint| (Tone::Quiet, hint)),
        );
        let wrap = |(tone, text): &(Tone, String)| {
            textwrap::wrap(text, width.max(1))
                .iter()
                .map(|line| self.span(*tone, line).into())
                .collect::<Vec<Line>>()
        };
        let mut lines: Vec<Line> = texts.iter().flat_map(wrap).collect();
        if lines.len() > most {
            let more = format!(
                "and {} more lines: `rtuctl faults` shows every fault",
                lines.len() + 1 - most
            );
            lines.splice(most - 1.., [self.span(Tone::Warning, &more).into()]);
        }
        lines
    }

    fn footer(&self, panel: &Panel) -> Line<'static> {
        let counts = panel.counts;
        let tone =
            if counts.timeouts + counts.bad_frames > 0 { Tone::Warning } else { Tone::Plain };
        let keys = if self.panels.len() > 1 {
            "  q quit  ↑↓ scroll  ←→ device  Enter all"
        } else {
            "  q quit  ↑↓ scroll"
        };
        Line::from(vec![self.span(tone, &format!("Line: {counts}")), self.span(Tone::Quiet, keys)])
    }
}

fn section(title: &str) -> Block<'static> {
    Block::new().borders(Borders::TOP).title(title.to_owned()).border_style(Style::new().dim())
}

/// A cut number would read as another number, so a cut always shows.
pub(super) fn shorten(text: &str, width: usize) -> String {
    if text.chars().count() <= width {
        return text.to_owned();
    }
    text.chars().take(width.saturating_sub(1)).chain(['…']).collect()
}

/// The newest `width` numbers, scaled between their own lowest and highest.
fn sparkline(trend: &VecDeque<Option<f64>>, width: usize) -> String {
    let recent = trend.iter().skip(trend.len().saturating_sub(width));
    let (low, high) = recent
        .clone()
        .flatten()
        .fold((f64::MAX, f64::MIN), |(low, high), &n| (low.min(n), high.max(n)));
    let level = |number: f64| {
        if high > low {
            1 + (((number - low) / (high - low) * 6.0).round() as usize).min(6)
        } else {
            1
        }
    };
    recent.map(|number| EIGHTHS[number.map_or(0, level)]).collect()
}
