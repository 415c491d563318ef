//! Each module uses only those in the rows above its own, in the table of docs/architecture.md.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");
/// These check the layers, and are none themselves.
const ABOVE_ALL: [&str; 4] = ["lib", "main", "testing", "fuzz"];

fn rows() -> HashMap<String, usize> {
    let page = std::fs::read_to_string(Path::new(ROOT).join("docs/architecture.md")).unwrap();
    let table = page.lines().skip_while(|line| !line.starts_with("| In `src/` |")).skip(2);
    let mut rows = HashMap::new();
    for (row, line) in table.take_while(|line| line.starts_with('|')).enumerate() {
        let names = line.split('|').nth(1).unwrap().split('`').skip(1).step_by(2);
        rows.extend(
            names.map(|name| (name.trim_end_matches('/').trim_end_matches(".rs").to_owned(), row)),
        );
    }
    rows
}

fn files(path: PathBuf) -> Vec<PathBuf> {
    match path.read_dir() {
        Ok(entries) => entries.flatten().flat_map(|entry| files(entry.path())).collect(),
        Err(_) => vec![path],
    }
}

#[test]
fn no_layer_uses_one_below_it() {
    let (rows, source, mut uses) = (rows(), Path::new(ROOT).join("src"), 0);
    for file in files(source.clone()) {
        let path = file.strip_prefix(&source).unwrap().to_string_lossy().into_owned();
        let layer = path.split(['/', '\\', '.']).next().unwrap();
        if !path.ends_with(".rs") || path.contains("tests") || ABOVE_ALL.contains(&layer) {
            continue;
        }
        let own = rows.get(layer).unwrap_or_else(|| panic!("the table lacks {layer}"));
        let text = std::fs::read_to_string(&file).unwrap();
        let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
        for rest in code.split("crate::").skip(1) {
            let is_grouped = rest.starts_with('{') && rest[1..].starts_with(char::is_lowercase);
            assert!(!is_grouped, "{path}: give each layer a `use` of its own");
            let used = rest.split(|c: char| !c.is_alphanumeric() && c != '_').next().unwrap();
            if let Some(row) = rows.get(used) {
                assert!(row <= own, "{path} uses {used}, which stands below it");
                assert!(
                    row < own || used == layer || *own == 0,
                    "{path} uses {used}, which stands beside it"
                );
                uses += 1;
            }
        }
    }
    assert!(uses > 500, "{uses}");
}
