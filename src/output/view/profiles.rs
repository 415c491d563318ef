//! Listings of profiles, of their points, and of ports.

use std::sync::Arc;

use serde_json::json;

use crate::error::Result;
use crate::output::format::rows::{Field, Rows};
use crate::output::format::table::Table;
use crate::output::{Document, Style, Tone};
use crate::profile::{Form, Point, PointId, Profile, Unit};
use crate::text;
use crate::transport::Adapter;

/// A name, where it comes from, and the profile if it loads.
type Entry = (String, String, Result<Arc<Profile>>);

fn error_of((.., loaded): &Entry) -> Option<String> {
    loaded.as_ref().err().map(ToString::to_string)
}

fn list_table(entries: &[Entry], style: Style) -> String {
    let mut table = Table::with_header(["profile", "factory line", "device"]);
    for (name, _, loaded) in entries {
        let (line, about) = match loaded {
            Err(error) => (String::new(), (Tone::Bad, error.to_string())),
            Ok(profile) => {
                let mut about = profile.description.clone();
                about.extend(
                    profile
                        .aliases
                        .first()
                        .map(|_| format!(" (also {})", text::list(&profile.aliases))),
                );
                (
                    format!("{} address {}", profile.line.settings, profile.line.address),
                    (Tone::Plain, about),
                )
            }
        };
        table.push([
            (Tone::Heading, name.clone()),
            (Tone::Plain, line.replace(' ', "\u{a0}")),
            about,
        ]);
    }
    table.render(style).replace('\u{a0}', " ")
}

pub fn list(entries: &[Entry], style: Style) -> Document<'_> {
    let described = || {
        entries.iter().map(|entry @ (name, source, loaded)| {
            let profile = loaded.as_ref().ok();
            let about = (profile.map(|own| &own.aliases), profile.map(|own| &own.description));
            (name, about, source, error_of(entry))
        })
    };
    let objects = move || {
        let object = |(name, (aliases, description), source, error)| json!({ "name": name, "aliases": aliases, "description": description, "source": source, "error": error });
        described().map(object).collect()
    };
    let csv = move || {
        let mut csv = Rows::new(["name", "aliases", "description", "source", "error"]);
        for (name, (aliases, description), source, error) in described() {
            csv.push([
                name.into(),
                Field::maybe(aliases.map(|aliases| aliases.join("|")).as_ref()),
                Field::maybe(description),
                source.into(),
                Field::maybe(error.as_ref()),
            ]);
        }
        csv
    };
    Document::listing(move || list_table(entries, style), objects, csv)
}

fn unit(point: &Point) -> Option<String> {
    match &point.unit {
        Unit::None => None,
        Unit::Fixed(unit) => Some(unit.to_string()),
        Unit::Cases(cases) => {
            Some(cases.iter().map(|case| &*case.unit).collect::<Vec<_>>().join(" or "))
        }
    }
}

fn values(profile: &Profile, id: PointId) -> Option<String> {
    let point = &profile[id];
    let meanings = point
        .codec
        .meanings
        .iter()
        .flat_map(|list| &list.items)
        .filter(|(number, _)| **number >= 0);
    let meanings =
        text::list(meanings.map(|(number, item)| format!("{number} {}", item.message())));
    point.is_writable().then(|| {
        profile.permitted(id, None) + if meanings.is_empty() { "" } else { ": " } + &meanings
    })
}

fn show_table(profile: &Profile, style: Style) -> String {
    let mut text = style.heading(&format!("{}: {}", profile.name, profile.description));
    text += &format!("Factory line: {}, address {}\n", profile.line.settings, profile.line.address);
    for option in &profile.options {
        let default = option
            .default
            .as_ref()
            .map(|default| format!(" Default: {default}."))
            .unwrap_or_default();
        text += &format!("\n{}", style.heading(&option.usage()));
        text += &style.paragraph(Tone::Plain, "  ", &format!("{}.{default}", option.description));
    }
    let mut groups: Vec<(&str, Table)> = Vec::new();
    for id in profile.ids() {
        let point = &profile[id];
        let at = groups.iter().rposition(|(group, _)| *group == point.group).unwrap_or_else(|| {
            groups.push((&point.group, Table::default()));
            groups.len() - 1
        });
        let facts = [
            Some(point.description.clone()),
            unit(point).map(|unit| format!("[{unit}]")),
            values(profile, id).map(|values| format!("Takes {values}")),
        ];
        let about = facts
            .into_iter()
            .flatten()
            .filter(|fact| !fact.is_empty())
            .collect::<Vec<_>>()
            .join(". ")
            .replace(". [", " [");
        let place =
            format!("{} {}", profile.number_of(point.span), point.access).replace(' ', "\u{a0}");
        groups[at].1.push([
            (Tone::Heading, point.title()),
            (Tone::Quiet, place),
            (Tone::Plain, about),
        ]);
    }
    let mut actions = Table::default();
    for action in &profile.actions {
        actions.push([
            (Tone::Heading, &action.name),
            (Tone::Quiet, &action.span.map(|span| profile.number_of(span)).unwrap_or_default()),
            (Tone::Plain, &action.description),
        ]);
    }
    groups.extend((!profile.actions.is_empty()).then_some(("actions", actions)));
    text.extend(
        groups
            .iter()
            .map(|(group, table)| format!("\n{}{}", style.heading(group), table.render(style))),
    );
    text.replace('\u{a0}', " ")
}

pub fn show(profile: &Profile, style: Style) -> Document<'_> {
    Document::new(move || show_table(profile, style), || show_json(profile), || show_csv(profile))
}

fn show_csv(profile: &Profile) -> Rows {
    let mut csv = Rows::new([
        "name",
        "aliases",
        "table",
        "address",
        "access",
        "group",
        "unit",
        "description",
    ]);
    for point in &profile.points {
        let (table, address, unit) = (point.span.table().name(), point.span.start(), unit(point));
        let place = [table.into(), Field::trusted(address), point.access.name().into()];
        let about =
            [(&point.group).into(), Field::maybe(unit.as_ref()), (&point.description).into()];
        csv.push(
            [(&point.name).into(), (&point.aliases.join("|")).into()]
                .into_iter()
                .chain(place)
                .chain(about),
        );
    }
    csv
}

fn show_json(profile: &Profile) -> serde_json::Value {
    let mut points = Vec::new();
    for id in profile.ids() {
        let point = &profile[id];
        let (table, address, unit) = (point.span.table().name(), point.span.start(), unit(point));
        let mut object = json!({
            "name": point.name, "aliases": point.aliases, "address": address, "number": profile.number_of(point.span), "access": point.access.name(),
            "table": table, "type": point.codec.storage.data_type.name(), "group": point.group,
            "setting": point.setting, "unit": unit, "description": point.description, "allowed": values(profile, id),
            "unchecked": point.unchecked,
        });
        if let Form::Choice(list) | Form::Flags(list) = &point.codec.form {
            let key = if let Form::Choice(_) = point.codec.form { "choices" } else { "flags" };
            object[key] = list
                .items
                .iter()
                .map(|(code, item)| (code.to_string(), json!(item.label)))
                .collect();
        }
        points.push(object);
    }
    let action = |action: &crate::profile::Action| json!({ "name": action.name, "address": action.span.map(|span| span.start()), "description": action.description, "toggle": action.toggles.is_some() });
    let (line, actions) =
        (profile.line.settings, profile.actions.iter().map(action).collect::<Vec<_>>());
    json!({
        "name": profile.name, "aliases": profile.aliases, "description": profile.description,
        "baud": line.baud, "parity": line.parity.name(), "address": profile.line.address,
        "options": profile.options, "points": points, "actions": actions,
    })
}

pub fn checked(profile: &Profile, style: Style) -> Document<'_> {
    let (points, actions) = (profile.points.len(), profile.actions.len());
    let reads = profile.plan(&profile.ids_where(Point::is_readable)).len();
    let (name, counts) = (
        &profile.name,
        [
            ("point", "points", points),
            ("action", "actions", actions),
            ("request", "requests", reads),
        ],
    );
    let table = move || {
        let [points, actions, reads] =
            counts.map(|(one, many, count)| text::counted(count, one, many));
        let verdict = format!("{name} is valid: {points}, {actions}; `read --all` takes {reads}.");
        style.paragraph(Tone::Good, "", &verdict)
    };
    let csv = move || {
        let [points, actions, reads] = counts.map(|(_, many, count)| (many, Field::trusted(count)));
        Rows::single([("name", name.into()), points, actions, reads])
    };
    let object =
        move || json!({ "name": name, "points": points, "actions": actions, "requests": reads });
    Document::new(table, object, csv)
}

pub fn ports(adapters: &[Adapter], style: Style) -> Document<'_> {
    let table = move || {
        let mut table = Table::default();
        for adapter in adapters {
            table.push([(Tone::Heading, &adapter.name), (Tone::Plain, &adapter.description)]);
        }
        table.render(style)
    };
    let csv = move || {
        let mut csv = Rows::new(["port", "usb", "description"]);
        for Adapter { name, usb, description } in adapters {
            csv.push([name.into(), Field::trusted(usb), description.into()]);
        }
        csv
    };
    Document::listing(table, || adapters.iter().map(|adapter| json!(adapter)).collect(), csv)
}
