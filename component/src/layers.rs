//! Tests that the source keeps the layers that `docs/architecture.md` draws.

use std::path::{Path, PathBuf};

/// From the bottom up. A module may use those of lower layers, and no other.
const LAYERS: [&[&str]; 8] = [
    &["crypto", "import", "model"],
    &["store"],
    &["service"],
    &["delivery"],
    &["processors"],
    &["http", "mqtt", "xmpp"],
    &["server"],
    &["cli"],
];

/// Each file of the product, by its path below `src`, with its text.
fn sources() -> Vec<(PathBuf, String)> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let mut found = Vec::new();
    let mut folders = vec![root.clone()];
    while let Some(folder) = folders.pop() {
        for path in folder.read_dir().unwrap().map(|entry| entry.unwrap().path()) {
            let name = path.file_stem().unwrap().to_str().unwrap();
            if matches!(name, "tests" | "testing" | "layers" | "lib" | "main") {
                continue;
            } else if path.is_dir() {
                folders.push(path);
            } else {
                found.push((
                    path.strip_prefix(&root).unwrap().to_owned(),
                    std::fs::read_to_string(&path).unwrap(),
                ));
            }
        }
    }
    found
}

fn module_of(path: &Path) -> &str {
    path.iter().next().unwrap().to_str().unwrap().trim_end_matches(".rs")
}

fn layer_of(module: &str) -> Option<usize> {
    LAYERS.iter().position(|layer| layer.contains(&module))
}

/// The first words of the paths that follow `crate::`, also in a list.
fn modules_named(text: &str) -> Vec<&str> {
    let code = text.lines().filter(|line| !line.trim_start().starts_with("//"));
    let paths = code.flat_map(|line| line.split("crate::").skip(1));
    let listed = paths.flat_map(|path| match path.strip_prefix('{') {
        Some(list) => list.split(", ").collect(),
        None => vec![path],
    });
    listed.filter_map(|path| path.split(|c: char| !c.is_alphanumeric()).next()).collect()
}

#[test]
fn a_module_uses_only_those_below_it() {
    for (path, text) in sources() {
        let own = module_of(&path);
        assert!(layer_of(own).is_some(), "{own} has no layer");
        for used in modules_named(&text).into_iter().filter(|used| *used != own) {
            assert!(layer_of(used) < layer_of(own), "{} uses {used}", path.display());
        }
    }
}

#[test]
fn only_the_service_extends_the_service() {
    for (path, text) in sources().iter().filter(|(path, _)| module_of(path) != "service") {
        assert!(!text.contains("impl Service ") && !text.contains("impl Access<"), "{}", path.display());
    }
}

#[test]
fn sql_on_items_stands_behind_their_interface() {
    for (path, text) in sources().iter().filter(|(path, _)| !path.starts_with("store/items")) {
        for keyword in ["FROM", "INTO", "JOIN", "UPDATE"] {
            let names = |table| text.contains(&format!("{keyword} {table}"));
            assert!(!["items", "terms", "segment"].into_iter().any(names), "{}", path.display());
        }
    }
}
