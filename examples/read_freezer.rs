//! Reads a freezer through the library: `cargo run --example read_freezer -- [PORT]`.

use rtuctl::{Connection, Error};

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Error> {
    let port = std::env::args().nth(1).unwrap_or_else(|| "demo".into());
    let mut freezer = Connection::new(port, "ascon-y39").address(1).open().await?;
    for reading in freezer.read(&["Pr1", "SP", "alarms"]).await? {
        println!("{:<10} {reading}", reading.name());
    }
    Ok(())
}
