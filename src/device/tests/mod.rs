mod interrupted;
mod reading;
mod writing;

use super::*;
use crate::error::ErrorKind;
use crate::testing::machines::{Kind, Machine, Plant};
use crate::testing::{device, ms};

fn ascon() -> Plant {
    Plant::new([Machine::new(Kind::Ascon, 1)])
}

fn failure_kind(report: &WriteReport) -> Option<ErrorKind> {
    report.failure.as_ref().map(Error::kind)
}
