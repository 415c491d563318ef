//! A device as Home Assistant's MQTT discovery wants it described.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use serde_json::{Value, json};

use crate::profile::{Form, Point, PointId, Profile, Reading, Unit};
use crate::site::Job;
use crate::text::{file, sentence};

pub const BIRTH_TOPIC: &str = "homeassistant/status";
/// A value that has not been renewed for three intervals and this is no longer shown.
const EXPIRY: Duration = Duration::from_secs(90);
/// The option of a choice that the profile does not document.
const OTHER: &str = "other";

/// Home Assistant drops an entity whose unit its class does not take, so any other unit gets no class.
const MEASURES: [(&str, &[&str]); 10] = [
    ("temperature", &["°C", "°F"]),
    ("voltage", &["mV", "V", "kV"]),
    ("current", &["mA", "A"]),
    ("power", &["W", "kW", "MW"]),
    ("apparent_power", &["VA", "kVA"]),
    ("reactive_power", &["var", "kvar"]),
    ("frequency", &["Hz", "kHz"]),
    ("pressure", &["Pa", "hPa", "kPa", "mbar", "bar", "psi"]),
    ("volume_flow_rate", &["L/s", "L/min", "L/h", "m³/h"]),
    ("duration", &["ms", "s", "min", "h", "d"]),
];
const TOTALS: [(&str, &[&str]); 4] = [
    ("energy", &["Wh", "kWh", "MWh", "MJ", "GJ"]),
    ("reactive_energy", &["varh", "kvarh"]),
    ("volume", &["L", "m³"]),
    ("duration", &["s", "min", "h", "d"]),
];

pub struct Description {
    /// It follows from the prefix and the device's name, so it survives a change of address.
    id: String,
    label: String,
    state_topic: String,
    bridge_topic: String,
    profile: Arc<Profile>,
    points: Vec<PointId>,
    knows_faults: bool,
    expiry: Duration,
    /// Of the points whose unit depends on a setting, once they have been read.
    units: BTreeMap<PointId, Option<Arc<str>>>,
}

impl Description {
    pub fn of(
        Job { device, points, interval, .. }: &Job,
        label: &str,
        topic: &str,
        prefix: &str,
    ) -> Self {
        Self {
            id: file::name_for(topic),
            label: label.into(),
            state_topic: topic.into(),
            bridge_topic: format!("{prefix}/status"),
            profile: Arc::clone(&device.profile),
            points: points.iter().copied().filter(|&id| !device.profile[id].secret).collect(),
            knows_faults: device.knows_faults(),
            expiry: *interval * 3 + EXPIRY,
            units: BTreeMap::new(),
        }
    }

    /// True if a unit is new, so that the device must be announced again.
    pub fn learn(&mut self, readings: &[Reading]) -> bool {
        let mut is_news = false;
        for reading in readings
            .iter()
            .filter(|reading| matches!(self.profile[reading.point].unit, Unit::Cases(_)))
        {
            if self
                .units
                .get(&reading.point)
                .is_none_or(|known| reading.unit.is_some() && *known != reading.unit)
            {
                self.units.insert(reading.point, reading.unit.clone());
                is_news = true;
            }
        }
        is_news
    }

    pub fn topic(&self) -> String {
        format!("homeassistant/device/{}/config", self.id)
    }

    pub fn config(&self) -> Value {
        let (mut components, internal) = (serde_json::Map::new(), self.profile.internal_points());
        for (id, point) in self.points.iter().map(|&id| (id, &self.profile[id])) {
            let unit = match &point.unit {
                Unit::None => None,
                Unit::Fixed(unit) => Some(&**unit),
                Unit::Cases(_) if self.units.contains_key(&id) => self.units[&id].as_deref(),
                Unit::Cases(_) => continue,
            };
            let mut entity = entity(point, unit);
            entity["name"] = sentence(&point.name).into();
            let is_reading =
                matches!(point.codec.form, Form::Number | Form::Choice(_) | Form::Switch);
            if internal.contains(&id) || !is_reading || point.setting && !point.summary {
                entity["entity_category"] = "diagnostic".into();
            }
            components.insert(point.name.clone(), entity);
        }
        // No point's name has a hyphen.
        components.extend(
            fault_entities(&self.state_topic)
                .into_iter()
                .filter(|_| self.knows_faults)
                .map(|(key, entity)| (key.into(), entity)),
        );
        for (key, entity) in &mut components {
            entity["unique_id"] = format!("{}-{key}", self.id).into();
            entity["expire_after"] = self.expiry.as_secs().into();
        }
        let model = if self.profile.description.is_empty() {
            &self.profile.name
        } else {
            &self.profile.description
        };
        json!({
            "device": { "identifiers": [self.id], "name": self.label, "model": model },
            "origin": { "name": "rtuctl", "sw_version": env!("CARGO_PKG_VERSION") },
            "state_topic": self.state_topic,
            "availability": [{ "topic": self.bridge_topic }, { "topic": format!("{}/status", self.state_topic) }],
            "availability_mode": "all",
            "components": components,
        })
    }
}

/// Each template gives `None` where there is no value, which Home Assistant shows as unknown.
fn entity(point: &Point, unit: Option<&str>) -> Value {
    let template = |shown: &str| {
        let name = &point.name;
        let value = format!(
            "None if '{name}' in value_json.get('unused', []) else value_json['values'].get('{name}')"
        );
        format!("{{% set v = {value} %}}{{{{ {shown} }}}}")
    };
    match &point.codec.form {
        Form::Number => {
            // The state may come before the announcement of its new unit has taken effect.
            let has_unit = format!(
                "value_json['units'].get('{}') == {}",
                point.name,
                unit.map_or("None".into(), |unit| json!(unit).to_string())
            );
            let mut entity = json!({
                "platform": "sensor",
                "value_template": template(&format!("v if v is number and {has_unit} else None")),
                "state_class": if point.counter { "total_increasing" } else { "measurement" },
            });
            let classes = if point.counter { &TOTALS[..] } else { &MEASURES };
            let class = classes
                .iter()
                .find(|(_, units)| unit.is_some_and(|unit| units.contains(&unit)))
                .map(|(class, _)| *class);
            let is_humidity =
                unit == Some("%") && point.name.contains("humidity") && !point.counter;
            class
                .or(is_humidity.then_some("humidity"))
                .into_iter()
                .for_each(|class| entity["device_class"] = class.into());
            unit.into_iter().for_each(|unit| entity["unit_of_measurement"] = unit.into());
            entity
        }
        Form::Switch => {
            json!({ "platform": "binary_sensor", "value_template": template("None if v is none else 'ON' if v is true else 'OFF'") })
        }
        Form::Choice(list) => {
            let mut options = Vec::from_iter(
                list.all()
                    .map(|item| &item.label[..])
                    .chain(point.codec.off.map(|_| "off"))
                    .chain([OTHER]),
            );
            options.sort_unstable();
            options.dedup();
            let shown = format!("v if v is none or v in {} else '{OTHER}'", json!(options));
            json!({ "platform": "sensor", "device_class": "enum", "options": options, "value_template": template(&shown) })
        }
        Form::Flags(_) => {
            json!({ "platform": "sensor", "value_template": template("None if v is none else (v | join(', ') or 'none')[:255]") })
        }
        _ => {
            json!({ "platform": "sensor", "value_template": template("None if v is none else (v | string)[:255]") })
        }
    }
}

fn fault_entities(state_topic: &str) -> [(&'static str, Value); 2] {
    let template = |shown: &str| {
        let faults = "value_json.get('active', []) | rejectattr('severity', 'eq', 'notice') | map(attribute='message') | list";
        format!(
            "{{% set faults = {faults} %}}{{% set unsure = 'active' not in value_json or value_json['unread'] %}}{{{{ {shown} }}}}"
        )
    };
    [
        (
            "any-problem",
            json!({
                "platform": "binary_sensor", "name": "Problem", "device_class": "problem",
                "value_template": template("'ON' if faults else None if unsure else 'OFF'"),
                "json_attributes_topic": state_topic,
                "json_attributes_template": template("{'faults': faults, 'message': faults | join('; ')} | to_json"),
            }),
        ),
        (
            "active-faults",
            json!({
                "platform": "sensor", "name": "Active faults",
                "value_template": template("(faults | join('; '))[:255] if faults else None if unsure else 'OK'"),
            }),
        ),
    ]
}
