//! The figures of docs/performance.md: `cargo bench`, or `cargo bench -- scan` for one part.
//! `.ci/install-peers` installs mbpoll and minimalmodbus; a missing one is skipped.

#[cfg(target_os = "linux")]
mod conditions;
#[cfg(target_os = "linux")]
mod devices;
#[cfg(target_os = "linux")]
mod files;
#[cfg(target_os = "linux")]
mod line;
#[cfg(target_os = "linux")]
mod listening;
#[cfg(target_os = "linux")]
mod measure;
#[cfg(target_os = "linux")]
mod polls;
#[cfg(target_os = "linux")]
mod publishing;
#[cfg(target_os = "linux")]
mod recordings;
#[cfg(target_os = "linux")]
mod scans;
#[cfg(target_os = "linux")]
mod serving;
#[cfg(target_os = "linux")]
mod site;
#[cfg(target_os = "linux")]
mod speed;

#[cfg(target_os = "linux")]
fn main() -> std::io::Result<()> {
    let wanted: Vec<String> =
        std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    type Part = fn() -> std::io::Result<()>;
    let parts: [(&str, Part); 15] = [
        ("floor", speed::floor),
        ("serve", serving::serve),
        ("site", site::site),
        ("listen", listening::saturated),
        ("process", speed::process),
        ("idle", polls::idle),
        ("mqtt", publishing::mqtt),
        ("scale", polls::scale),
        ("wide", polls::wide),
        ("record", recordings::record),
        ("card", recordings::card),
        ("year", recordings::year),
        ("scan", scans::scan),
        ("profile", files::profile),
        ("full-scan", scans::full),
    ];
    for (name, part) in parts {
        if wanted.is_empty() && name != "full-scan" || wanted.iter().any(|word| word == name) {
            println!("{name}");
            part()?;
        }
    }
    Ok(())
}

#[cfg(not(target_os = "linux"))]
fn main() {
    println!("The benchmark needs Linux pseudo-terminals and /proc.");
}
