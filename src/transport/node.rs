//! What kind of device a port's name leads to. On Linux its number tells, since a container may
//! give it any path.

#[cfg(target_os = "linux")]
fn major_number(name: &str) -> Option<u32> {
    rustix::fs::stat(name).ok().map(|node| rustix::fs::major(node.st_rdev as _))
}

#[cfg(target_os = "linux")]
pub fn is_pseudo_terminal(name: &str) -> bool {
    matches!(major_number(name), Some(136..=143))
}

#[cfg(not(target_os = "linux"))]
pub fn is_pseudo_terminal(name: &str) -> bool {
    let path = std::fs::canonicalize(name).unwrap_or_default();
    ["/dev/pts/", "/dev/ttys"].iter().any(|start| path.to_string_lossy().starts_with(start))
}

#[cfg(target_os = "linux")]
pub fn is_usb(name: &str) -> bool {
    const TTY_ACM: u32 = 166;
    const TTY_USB: u32 = 188;
    matches!(major_number(name), Some(TTY_ACM | TTY_USB))
}
