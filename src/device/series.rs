//! A device's sample series, such as a start current.

use rust_decimal::Decimal;

use super::model::Device;
use crate::bus::Bus;
use crate::error::{Error, ErrorKind, Result};
use crate::profile::{Series, Value};

/// Settled means staying within this share of the final value, or one step of the samples.
const SETTLED_WITHIN: f64 = 0.1;

#[derive(Debug, Clone, PartialEq)]
pub struct Curve {
    pub title: String,
    pub unit: String,
    pub interval_ms: Decimal,
    /// The option that gave the interval, as `mains=60`.
    pub assumes: Option<String>,
    /// Every one a number, and at least two.
    pub samples: Vec<Value>,
    /// The smallest difference between two samples.
    pub step: f64,
}

impl Curve {
    pub fn numbers(&self) -> Vec<f64> {
        self.samples.iter().filter_map(Value::as_f64).collect()
    }

    pub fn time_ms(&self, index: usize) -> Decimal {
        self.interval_ms * Decimal::from(index)
    }

    pub fn is_blank(&self) -> bool {
        self.numbers().iter().all(|&number| number == 0.0)
    }

    /// The index of the first highest sample.
    pub fn peak(&self) -> usize {
        let numbers = self.numbers();
        (0..numbers.len())
            .fold(0, |best, index| if numbers[index] > numbers[best] { index } else { best })
    }

    /// The index from which the samples stay near the mean of their last tenth, if they do.
    pub fn settled(&self) -> Option<usize> {
        let numbers = self.numbers();
        let tail = numbers.len() - numbers.len().div_ceil(10);
        let last = numbers[tail..].iter().sum::<f64>() / (numbers.len() - tail) as f64;
        let band = (last.abs() * SETTLED_WITHIN).max(self.step);
        let from =
            numbers.iter().rposition(|number| (number - last).abs() > band).map_or(0, |at| at + 1);
        Some(from).filter(|&from| from <= tail && !self.is_blank())
    }
}

impl Device {
    pub async fn curve(&mut self, bus: &mut Bus, series: &Series) -> Result<Curve> {
        let mut data = Vec::new();
        for piece in series.span.pieces(self.profile.protocol.max_read(series.span.table())) {
            data.extend(self.read_span(bus, piece).await?);
        }
        let codec = &series.codec;
        let samples: Vec<Value> = data
            .chunks(codec.storage.size)
            .map(|bytes| codec.decode(&codec.storage.unpack(bytes)))
            .collect();
        if let Some(problem) = samples.iter().find_map(Value::problem) {
            return Err(Error::new(ErrorKind::Other, format!("a sample is {problem}")));
        }
        let choice = series.interval_option.as_ref().and_then(|option| self.options.get(option));
        Ok(Curve {
            title: series.description.clone(),
            unit: series.unit.clone(),
            interval_ms: series
                .intervals
                .get(choice.map_or("", String::as_str))
                .copied()
                .unwrap_or_default(),
            assumes: series
                .interval_option
                .as_ref()
                .zip(choice)
                .map(|(name, choice)| format!("{name}={choice}")),
            samples,
            step: if codec.storage.data_type.is_integer() {
                codec.scale.abs().as_f64()
            } else {
                0.0
            },
        })
    }
}
