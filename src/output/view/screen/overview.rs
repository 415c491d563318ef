//! The live screen of a site: one row for each device.

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout};
use ratatui::style::Style;
use ratatui::widgets::{Row, Table, TableState};

use super::draw::shorten;
use super::state::{Panel, Screen};
use crate::output::Tone;
use crate::output::view::overview::{condition, failure, main_readings};

/// Values that are stale are not shown here.
fn cells(panel: &Panel) -> [(Tone, String); 3] {
    let (device, faults) = (&panel.device, &panel.faults);
    let (readings, condition) = match (&panel.error, Screen::condition(panel)) {
        (Some(error), _) => (String::new(), failure(error)),
        (_, (Tone::Good, _)) => (
            main_readings(&device.profile, &panel.readings, &panel.named, faults),
            condition(faults, device.knows_faults()),
        ),
        (_, waiting) => (String::new(), waiting),
    };
    [(Tone::Heading, device.name.to_string()), (Tone::Plain, readings), condition]
}

impl Screen {
    pub(super) fn draw_overview(&self, frame: &mut Frame) {
        let [body, footer] =
            Layout::vertical([Constraint::Fill(1), Constraint::Length(1)]).areas(frame.area());
        let (rows, room) = (
            Vec::from_iter(self.panels.iter().map(cells)),
            usize::from(body.width).saturating_sub(4),
        );
        let widest = |column: usize| {
            rows.iter().map(|row| row[column].1.chars().count()).max().unwrap_or(0).max(8)
        };
        let (names, readings) = (widest(0).min(room / 4), widest(1).min(room / 2));
        let widths = [names, readings, room - names - readings];
        let row = |cells: &[(Tone, String); 3]| {
            Row::new(
                cells
                    .iter()
                    .zip(widths)
                    .map(|((tone, text), width)| self.span(*tone, &shorten(text, width))),
            )
        };
        let table = Table::new(rows.iter().map(row), widths.map(|width| width as u16))
            .header(row(
                &["device", "readings", "condition"].map(|title| (Tone::Quiet, title.into()))
            ))
            .column_spacing(2)
            .row_highlight_style(Style::new().reversed());
        frame.render_stateful_widget(
            table,
            body,
            &mut TableState::new().with_selected(Some(self.selected)),
        );
        frame.render_widget(self.span(Tone::Quiet, "q quit  ↑↓ choose  Enter details"), footer);
    }
}
