//! The `[[alarm]]` tables of a site file, checked against each device's profile.

use std::sync::Arc;

use serde::Deserialize;
use toml::Spanned;

use super::SiteBus;
use super::names::{matching, names_in};
use crate::device::{Alarm, Bound, Device};
use crate::error::{Error, Result};
use crate::profile::{Form, Point, Profile, Severity, Unit, Value};
use crate::text::duration::Period;
use crate::text::{self, Source};

type Literal = Spanned<toml::Value>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct AlarmEntry {
    name: Spanned<String>,
    devices: Option<Spanned<Vec<Spanned<String>>>>,
    point: Spanned<String>,
    above: Option<Literal>,
    below: Option<Literal>,
    is: Option<Literal>,
    #[serde(rename = "for")]
    delay: Option<Period>,
    unless: Option<Unless>,
    message: Option<String>,
    hint: Option<String>,
    severity: Option<Severity>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Unless {
    point: Spanned<String>,
    is: Literal,
}

pub fn attach(source: &Source, entries: &[AlarmEntry], buses: &mut [SiteBus]) -> Result<()> {
    let names = names_in(buses);
    let all = Vec::from_iter(names.iter().map(|name| &**name));
    for entry in entries {
        let (mut meant, mut named) = (Vec::new(), Vec::new());
        match &entry.devices {
            None => meant.clone_from(&all),
            Some(list) if list.get_ref().is_empty() => {
                return Err(source.error(
                    list,
                    "`devices` is empty: leave it out for every device that has the point",
                ));
            }
            Some(list) => {
                for pattern in list.get_ref() {
                    let found = source.at(pattern, matching(pattern.get_ref(), &all))?;
                    named.extend(
                        found
                            .iter()
                            .filter(|name| name.eq_ignore_ascii_case(pattern.get_ref().trim())),
                    );
                    meant.extend(found);
                }
            }
        }
        let (mut fits_any, mut misfit) = (false, None);
        let devices = buses.iter_mut().flat_map(|bus| &mut bus.jobs).map(|job| &mut job.device);
        for device in devices.filter(|device| meant.contains(&&*device.name)) {
            match readable(source, &device.profile, &entry.point) {
                Err(error) if named.contains(&&*device.name) => return Err(error),
                Err(error) => misfit = misfit.or(Some(error)),
                Ok(point) => {
                    let alarm = entry.for_device(source, device, point)?;
                    device.alarms = Arc::from_iter(device.alarms.iter().cloned().chain([alarm]));
                    fits_any = true;
                }
            }
        }
        misfit.filter(|_| !fits_any).map_or(Ok(()), Err)?;
    }
    Ok(())
}

fn readable<'a>(
    source: &Source,
    profile: &'a Profile,
    name: &Spanned<String>,
) -> Result<&'a Point> {
    let point = &profile[source.at(name, profile.point_or_number(name.get_ref()))?];
    if point.is_readable() {
        Ok(point)
    } else {
        Err(source.error(name, format!("{} is write-only", point.name)))
    }
}

impl AlarmEntry {
    fn for_device(&self, source: &Source, device: &Device, point: &Point) -> Result<Alarm> {
        let name = self.name.get_ref().trim();
        let refuse = |message: String| Err(source.error(&self.name, message));
        if name.is_empty() {
            return refuse("an alarm's name cannot be empty".into());
        }
        if device.alarms.iter().any(|other| other.name == name) {
            return refuse(format!("{} already has an alarm `{name}`", device.name));
        }
        if self.is.is_some() == (self.above.is_some() || self.below.is_some()) {
            return refuse(
                "an alarm needs either a limit in `above` or `below`, or a value in `is`".into(),
            );
        }
        let limit = |written: &Option<Literal>| {
            written.as_ref().map(|at| source.at(at, bound(point, &source.spelling(at)))).transpose()
        };
        let (above, below) = (limit(&self.above)?, limit(&self.below)?);
        if let Some((above, below)) =
            above.as_ref().zip(below.as_ref()).filter(|(above, below)| above.number < below.number)
        {
            return refuse(format!(
                "every value is above {above} or below {below}: `above` must be the higher limit"
            ));
        }
        let unless = self.unless.as_ref().map(|unless| {
            let other = readable(source, &device.profile, &unless.point)?;
            Ok::<_, Error>((other.name.clone(), words(source, other, &unless.is)?))
        });
        let mut alarm = Alarm {
            name: name.into(),
            point: point.name.clone(),
            above,
            below,
            is: self
                .is
                .as_ref()
                .map(|is| words(source, point, is))
                .transpose()?
                .unwrap_or_default(),
            delay: self.delay.map(|period| period.0).unwrap_or_default(),
            unless: unless.transpose()?,
            message: String::new(),
            hint: self.hint.clone(),
            severity: self.severity.unwrap_or(Severity::Fault),
        };
        let usual =
            || format!("{}: {} is {}", text::sentence(name), point.title(), alarm.condition());
        alarm.message =
            self.message.clone().filter(|message| !message.trim().is_empty()).unwrap_or_else(usual);
        Ok(alarm)
    }
}

/// `-12`, or `-12 °C` if the point can have that unit.
fn bound(point: &Point, typed: &str) -> Result<Bound> {
    if !matches!(point.codec.form, Form::Number) {
        return Err(Error::invalid(format!("{} is not a number", point.title()))
            .with_help("use `is` with one of its values."));
    }
    let tidy = typed.trim().replace(['−', '–'], "-");
    let (number, unit) = tidy.split_at(
        tidy.find(|c: char| !c.is_ascii_digit() && !"+-.,".contains(c)).unwrap_or(tidy.len()),
    );
    let number = text::decimal(number)
        .and_then(|number| Value::Number(number).as_f64())
        .ok_or_else(|| {
            Error::invalid(format!("`{typed}` is not a number"))
                .with_help("write a limit such as -12.5 or \"-12.5 °C\", with no comma.")
        })?;
    let mut possible = Vec::from_iter(point.unit_cases().iter().map(|case| &*case.unit));
    possible.extend(if let Unit::Fixed(unit) = &point.unit { Some(&**unit) } else { None });
    possible.dedup();
    let bare = |unit: &str| unit.trim().trim_start_matches(['°', 'º']).trim().to_owned();
    // Only a temperature's letter may have either case: mW is not MW.
    let is_it = |own: &&&str| {
        bare(own) == bare(unit)
            || own.starts_with('°') && bare(own).eq_ignore_ascii_case(&bare(unit))
    };
    match possible.iter().find(is_it) {
        _ if unit.is_empty() => Ok(Bound { number, unit: None }),
        Some(unit) => Ok(Bound { number, unit: Some(unit.to_string()) }),
        None => {
            let has = if possible.is_empty() {
                "has no unit".into()
            } else {
                format!("is in {}", possible.join(" or "))
            };
            Err(Error::invalid(format!("{} {has}, not in {}", point.title(), unit.trim()))
                .with_help("rtuctl converts no units, so give the limit in the point's own."))
        }
    }
}

/// One value of the point or a list of them, each as it is shown.
fn words(source: &Source, point: &Point, written: &Literal) -> Result<Vec<String>> {
    if point.exponent.is_some()
        || !point.codec.storage.data_type.is_integer() && matches!(point.codec.form, Form::Number)
    {
        return Err(source
            .error(
                written,
                format!("{} is a measurement, which may never be exactly this", point.title()),
            )
            .with_help("use `above` or `below`."));
    }
    let typed = match written.get_ref().as_array() {
        Some(items) if items.is_empty() => return Err(source.error(written, "`is` needs a value")),
        Some(items) => items.iter().map(text::spelled).collect(),
        None => vec![source.spelling(written)],
    };
    let mut words = Vec::new();
    for word in typed {
        let raw = source
            .at(written, point.codec.parse(&word).map_err(|error| error.within(point.title())))?
            .raw;
        match point.codec.decode(&raw) {
            Value::Flags(labels) if !labels.is_empty() => words.extend(labels),
            Value::Missing(problem) => {
                return Err(source.error(
                    written,
                    format!("that is not a value of {}: {problem}", point.title()),
                ));
            }
            value => words.push(value.to_string()),
        }
    }
    Ok(words)
}
