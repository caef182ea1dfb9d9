//! Imports point down only: no modules of one folder import each other in a circle.
//!
//! A folder's `mod.rs` declares its children and may hold what they share, so it is no part of their order. A
//! name that it takes from a child counts as that child's.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

type Module = Vec<String>;

/// For each module, those of its siblings that it or its descendants import.
type Imports = BTreeMap<Module, BTreeSet<Module>>;

/// Each source file under `folder`, without its comments and its tests.
fn sources(folder: &Path, module: &[String], found: &mut BTreeMap<Module, String>) {
    for path in folder.read_dir().unwrap().map(|entry| entry.unwrap().path()) {
        let child = [module, &[path.file_stem().unwrap().to_str().unwrap().to_owned()]].concat();
        match child.last().unwrap().as_str() {
            "bin" | "tests" => {}
            _ if path.is_dir() => sources(&path, &child, found),
            name => {
                let text = std::fs::read_to_string(&path).unwrap();
                let lines = text.lines().take_while(|&line| line != "mod tests {");
                let code: Vec<_> = lines.map(|line| line.split("//").next().unwrap()).collect();
                found.insert(if matches!(name, "mod" | "lib") { module.to_vec() } else { child }, code.join("\n"));
            }
        }
    }
}

/// Reads a path such as `a::{b, c::d}` from the front of `text`, and lists each of its branches after `path`.
fn branches(text: &mut &str, mut path: Module, found: &mut Vec<Module>) {
    loop {
        *text = text.trim_start();
        if let Some(rest) = text.strip_prefix('{') {
            *text = rest;
            while !text.trim_start().starts_with('}') {
                branches(text, path.clone(), found);
                *text = text[text.find([',', '}']).unwrap()..].trim_start_matches(',');
            }
            *text = &text.trim_start()[1..];
            return;
        }
        let (word, rest) = text.split_at(text.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(text.len()));
        match word {
            "crate" => path.clear(),
            "super" => _ = path.pop(),
            _ => path.push(word.to_owned()),
        }
        *text = rest.trim_start_matches("::");
        if text.len() == rest.len() {
            return found.push(path);
        }
    }
}

/// The path behind each name that a module takes from one of its children, and so offers to the others.
fn aliases(sources: &BTreeMap<Module, String>) -> BTreeMap<Module, Module> {
    let mut aliases = BTreeMap::new();
    for (module, text) in sources {
        let mut paths = Vec::new();
        for (at, word) in text.match_indices(" use ").chain(text.match_indices("\nuse ")) {
            branches(&mut &text[at + word.len()..], module.clone(), &mut paths);
        }
        paths.retain(|path| path.starts_with(module) && path.len() > module.len() + 1);
        paths.retain(|path| sources.contains_key(&path[..=module.len()]));
        aliases.extend(paths.into_iter().map(|path| ([module, &path[path.len() - 1..]].concat(), path)));
    }
    // A function may have the name of its module.
    aliases.retain(|name, _| !sources.contains_key(name));
    aliases
}

fn imports(sources: &BTreeMap<Module, String>) -> Imports {
    let (mut imports, aliases) = (Imports::new(), aliases(sources));
    for (module, text) in sources {
        let mut paths = Vec::new();
        for (at, _) in text.match_indices("crate::").chain(text.match_indices("super::")) {
            if !text[..at].ends_with("::") && !text[..at].ends_with("pub(in ") {
                branches(&mut &text[at..], module.clone(), &mut paths);
            }
        }
        for mut path in paths {
            while let Some(origin) = (1..=path.len()).find_map(|len| aliases.get(&path[..len])) {
                path = origin.clone();
            }
            let depth = module.iter().zip(&path).take_while(|(a, b)| a == b).count();
            if let (Some(from), Some(to)) = (module.get(..=depth), path.get(..=depth))
                && sources.contains_key(to)
            {
                imports.entry(from.to_vec()).or_default().insert(to.to_vec());
            }
        }
    }
    imports
}

/// The imports that lie on a circle, or between two.
fn circles(mut imports: Imports) -> Vec<String> {
    loop {
        let before = imports.clone();
        imports.values_mut().for_each(|targets| targets.retain(|target| before.contains_key(target)));
        imports.retain(|module, targets| !targets.is_empty() && before.values().any(|all| all.contains(module)));
        if imports == before {
            let edge = |(from, to): (&Module, &Module)| format!("{} -> {}", from.join("::"), to.join("::"));
            return imports.iter().flat_map(|(from, all)| all.iter().map(move |to| (from, to))).map(edge).collect();
        }
    }
}

#[test]
fn no_modules_import_each_other_in_a_circle() {
    let mut found = BTreeMap::new();
    sources(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), &[], &mut found);
    let imports = imports(&found);
    assert!(imports[&vec!["index".to_owned()]].contains(&vec!["graph".to_owned()]));
    assert_eq!(circles(imports), [""; 0]);
}

fn circles_in(files: &[(&str, &str)]) -> Vec<String> {
    let module = |name: &str| name.split_whitespace().map(str::to_owned).collect();
    circles(imports(&files.iter().map(|&(name, text)| (module(name), text.to_owned())).collect()))
}

#[test]
fn a_circle_through_a_nested_module_is_found() {
    let files = [
        ("a", ""),
        ("a b", "use crate::{Error, c::{self, Thing}};"),
        ("c", "fn f() { super::d::g() }"),
        ("d", "use super::a::b::Other;"),
        ("e", "use crate::a;"),
    ];
    assert_eq!(circles_in(&files), ["a -> c", "c -> d", "d -> a"]);
}

#[test]
fn a_circle_through_a_re_export_is_found() {
    let files = [
        ("", "mod a;\npub use a::Thing;"),
        ("a", "mod b;\nmod c;\npub use b::{Other, Thing};"),
        ("a b", "use super::c::f;"),
        ("a c", "use crate::Thing;"),
    ];
    assert_eq!(circles_in(&files), ["a::b -> a::c", "a::c -> a::b"]);
}
