//! The figures of docs/performance.md: `cargo bench`, or `cargo bench -- scan` for one part.
//! `.ci/install-peers` installs mbpoll and minimalmodbus; a missing one is skipped.

#[cfg(target_os = "linux")]
mod line;
#[cfg(target_os = "linux")]
mod parts;

#[cfg(target_os = "linux")]
fn main() -> std::io::Result<()> {
    let wanted: Vec<String> =
        std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    for (name, part) in parts::ALL {
        if wanted.is_empty() || wanted.iter().any(|word| word == name) {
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
