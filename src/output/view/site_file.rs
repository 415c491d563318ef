//! The site file of `scan --save`: only what differs from the profiles, and an interval that the line can keep.

use std::collections::HashSet;
use std::time::Duration;

use super::finds::{GUESS, needs_crc_order};
use super::route::Route;
use crate::device::Overrides;
use crate::frame::LineSettings;
use crate::profile::Profile;
use crate::scan::Find;
use crate::text::toml_string;
use crate::transport::Direction;

const INTERVALS: [u64; 8] = [1, 2, 5, 10, 15, 30, 60, 300];
/// For each request, besides its bytes: the device's latency, and an adapter's or a gateway's.
const TURNAROUND: Duration = Duration::from_millis(60);
/// The rest of the line's time is for retries and other commands.
const MOST_LOAD: f64 = 0.6;

/// How long a recording poll takes to read the device.
fn cycle_time(find: &Find, profile: &Profile) -> Duration {
    let mut points = profile.with_fault_points(profile.select(&[""; 0], false).unwrap_or_default());
    points.extend(profile.sources_of(&points));
    let latency = find.timeout.map_or(TURNAROUND, |timeout| timeout / 2);
    let pause = profile.line.silence.max(profile.line.silence_after) + latency;
    profile
        .plan(&points)
        .iter()
        .map(|block| find.line.time_for(20 + block.span.data_len()) + pause)
        .sum()
}

fn interval(finds: &[Find]) -> u64 {
    let known = || finds.iter().filter_map(|find| Some((find, find.profile.as_deref()?)));
    let busy: Duration = known()
        .filter(|(find, _)| !find.is_heard)
        .map(|(find, profile)| cycle_time(find, profile))
        .sum();
    let least = known()
        .map(|(_, profile)| profile.line.interval)
        .fold(busy.div_f64(MOST_LOAD), Duration::max);
    INTERVALS
        .into_iter()
        .find(|seconds| Duration::from_secs(*seconds) >= least)
        .unwrap_or(least.as_secs() + 1)
}

/// The keys that it takes to get `line`, where `given` is said already.
fn line_keys(line: LineSettings, profile: Option<&Profile>, given: &Overrides) -> Vec<String> {
    let usual = given.line(profile);
    let implied =
        Overrides { baud: Some(line.baud), parity: Some(line.parity), ..Overrides::default() }
            .line(profile);
    let keys = [
        (line.baud != usual.baud).then(|| format!("baud = {}", line.baud)),
        (line.parity != usual.parity).then(|| format!("parity = \"{}\"", line.parity)),
        (line.stop_bits != implied.stop_bits).then(|| format!("stop_bits = {}", line.stop_bits)),
    ];
    keys.into_iter().flatten().collect()
}

/// A path must hold wherever the site file is saved.
fn handle(profile: &Profile) -> String {
    let path = std::path::Path::new(&profile.handle);
    let absolute = std::path::absolute(path).ok().filter(|_| path.is_file());
    absolute.map_or(profile.handle.clone(), |path| path.display().to_string())
}

/// A device with no profile is there as a comment.
pub fn text(finds: &[Find], route: Route) -> String {
    let mut lines = vec![
        "format = 1".into(),
        String::new(),
        "[[bus]]".into(),
        format!("port = {}", toml_string(&route.port.to_string())),
    ];
    lines.extend(
        (route.direction != Direction::Off).then(|| format!("rs485 = \"{}\"", route.direction)),
    );
    lines.extend(finds.iter().any(|find| find.is_heard).then(|| "listen_only = true".into()));
    let mut shared = Overrides::default();
    if let Some(first) = finds.first().map(|find| find.line).filter(|_| !route.port.is_gateway()) {
        let usual = |find: &Find| Overrides::default().line(find.profile.as_deref());
        // A guessed profile may be changed for one with other defaults.
        let is_shared = |same: &dyn Fn(LineSettings) -> bool| {
            finds.iter().all(|find| same(find.line))
                && finds.iter().any(|find| find.is_heard || !same(usual(find)))
        };
        shared.baud = is_shared(&|line| line.baud == first.baud).then_some(first.baud);
        shared.parity = is_shared(&|line| line.parity == first.parity).then_some(first.parity);
    }
    lines.extend(shared.baud.map(|baud| format!("baud = {baud}")));
    lines.extend(shared.parity.map(|parity| format!("parity = \"{parity}\"")));
    lines.push(format!("interval = \"{}s\"", interval(finds)));
    let mut names = HashSet::new();
    for find in finds {
        let profile = find.profile.as_deref();
        let mut name =
            format!("{}-{}", profile.map_or("unknown", |profile| &profile.name), find.address);
        if !names.insert(name.clone()) {
            name += &format!("-{}-{}", find.line.baud, find.line.parity);
        }
        let mut own =
            Vec::from_iter(profile.filter(|_| find.is_heard).map(|_| format!("# Note: {GUESS}.")));
        own.extend(["[[bus.device]]".into(), format!("name = \"{name}\"")]);
        own.extend([
            format!("profile = {}", toml_string(&profile.map_or("?".into(), handle))),
            format!("address = {}", find.address),
        ]);
        own.extend(
            line_keys(find.line, profile, &shared).into_iter().filter(|_| !route.port.is_gateway()),
        );
        own.extend(needs_crc_order(find).then(|| format!("crc_order = \"{}\"", find.order.name())));
        own.extend(find.timeout.map(|timeout| format!("timeout = \"{}ms\"", timeout.as_millis())));
        lines.push(String::new());
        lines.extend(
            own.into_iter().map(|line| if profile.is_some() { line } else { format!("# {line}") }),
        );
    }
    lines.join("\n") + "\n"
}
